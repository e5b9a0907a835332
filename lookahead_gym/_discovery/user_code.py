"""A user's own code: importing ``module:name``, and digests that tell when it was edited."""

import ast
import hashlib
import importlib
import site
import sys
import sysconfig
import time
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._discovery import short_name
from lookahead_gym._discovery.source_imports import import_from_source
from lookahead_gym._discovery.stable_pickle import stable_pickle

IN_MEMORY = "(in memory)"  # the digest of code that is in no module's file
_OURS = ("lookahead_gym", "envs_registry")
_INSTALLED = frozenset(
    Path(place).resolve()
    for place in (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
)
_NOT_DATA = types.CodeType, gym.Space, np.random.Generator, np.random.RandomState
_PROCESS_START = time.time() - time.process_time() - 1
_imported: dict[Path, str] = {}  # each file's digest when it was last imported from here


def load(what: str, name: str) -> Any:
    """Import the object that ``module:name`` names, reloading its files if they were edited.

    As under ``python``, the working directory is searched first. `what` names the object in errors.
    """
    module_name, _, attribute = name.partition(":")
    found: Any = load_module(what, module_name.removesuffix(".py"), name)
    for part in attribute.split("."):
        if not hasattr(found, part):
            public = [
                key for key, value in vars(found).items() if callable(value) and key[0] != "_"
            ]
            place = f" ({found.__file__})" if getattr(found, "__file__", None) else ""
            raise ValueError(
                f"{module_name}{place} has no {part!r}; {checks.suggest(part, public)}"
            )
        found = getattr(found, part)
    return found


def load_module(what: str, module: str, name: str) -> types.ModuleType:
    if not all(part.isidentifier() for part in module.split(".")):
        raise ValueError(f"{name!r} is not module:name, with the module in the working directory")
    if module.partition(".")[0] not in _OURS:
        _look_here_first()
        _forget_if_edited(_files(module))
    try:
        return importlib.import_module(module)
    except Exception as error:
        raise ImportError(f"the {what} {name} cannot be imported: {error!r}") from error


def importable_name(thing: object) -> str | None:
    """The ``module:name`` by which another process could import `thing`, or None."""
    module = getattr(thing, "__module__", None)
    name = getattr(thing, "__qualname__", "<")
    if not module or module == "__main__" or "<" in name or not _spec(module):
        return None
    return f"{module}:{name}"


def digests(*things: object) -> dict[str, str]:
    """Digests, by module name, of the code behind some classes, functions or containers of them.

    They cover the module that defines each, and the user's modules that it imports, directly or
    not. Code from a script or notebook is digested by its bytecode and by the values that it refers
    to.
    """
    reader = _CodeWalker()
    for thing in things:
        reader.read(thing)
    files = {
        name: path for module in sorted(reader.modules) for name, path in _files(module).items()
    }
    found = {name: file_digest(path) for name, path in files.items()}
    return found | ({IN_MEMORY: reader.hash.hexdigest()[:16]} if reader.met_code else {})


def digest_of_values(thing: object) -> str:
    """A digest of some data, and of the names or the bytecode of any functions in it."""
    reader = _CodeWalker()
    reader.read(thing)
    return reader.hash.hexdigest()[:16]


def digest_of_data(thing: object) -> str:
    """A digest of the data that an object holds, and of the globals that a user's methods read."""
    reader = _DataWalker()
    reader.read([type(thing), vars(thing)])
    return reader.hash.hexdigest()[:16]


def edited(recorded: Mapping[str, str]) -> list[str]:
    """The modules among `recorded` digests that can be found from here, and have changed."""
    _look_here_first()
    paths = {name: _source(_spec(name)) for name in recorded if name != IN_MEMORY}
    return [name for name, path in paths.items() if path and file_digest(path) != recorded[name]]


def file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def is_local(module: object) -> bool:
    """Whether a module is the user's own, and not installed, Python's or ours."""
    spec = vars(module).get("__spec__") if isinstance(module, types.ModuleType) else None
    return isinstance(spec, ModuleSpec) and _is_local(spec)


def _look_here_first() -> None:
    here = str(Path.cwd())
    if not sys.path or sys.path[0] not in ("", here):
        sys.path.insert(0, here)
    importlib.invalidate_caches()
    short_name.release()


def _forget_if_edited(files: Mapping[str, Path]) -> None:
    """Make the next import read these modules again, if one differs from what is loaded."""
    import_from_source(name for name, path in files.items() if not _is_installed(path))
    is_stale = any(_differs_from_loaded(name, path) for name, path in files.items())
    _imported.update({path: file_digest(path) for path in files.values()})
    if is_stale:
        packages = {name.partition(".")[0] for name in files}
        for name in list(sys.modules):
            if name.partition(".")[0] in packages:
                del sys.modules[name]


def _differs_from_loaded(name: str, path: Path) -> bool:
    loaded = sys.modules.get(name)
    if loaded is None:
        return False
    if is_local(loaded) and _source(loaded.__spec__) != path:
        return True
    if path in _imported:
        return _imported[path] != file_digest(path)
    return path.stat().st_mtime > _PROCESS_START


def _is_installed(path: Path) -> bool:
    return not _INSTALLED.isdisjoint(path.resolve().parents)


def _files(module: str) -> dict[str, Path]:
    """The files of `module` and of all that it imports from its package or from local code."""
    files = {}
    names = list(_with_parents(module))
    package = module.partition(".")[0]
    specs: dict[str, ModuleSpec | None] = {}  # a package is always listed before its modules
    for name in names:
        parent = name.rpartition(".")[0]
        top = name.partition(".")[0]
        if top in _OURS:
            continue
        spec = specs[name] = _spec_inside(specs[parent], name) if parent else _spec(name)
        path = _source(spec)
        if spec and path and (top == package or _is_local(spec)) and not _is_ours(spec):
            files[name] = path
            for imported in _imports(spec, path):
                names += [each for each in _with_parents(imported) if each not in names]
    return files


def _imports(spec: ModuleSpec, path: Path) -> Iterator[str]:
    """Every module that a file may import, inside its functions too."""
    for node in _import_nodes(path.read_bytes()):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), spec.parent)
                yield from (f"{base}.{alias.name}" for alias in node.names)
        else:
            name = getattr(node.args[0], "value", None)
            if isinstance(name, str) and not name.startswith("."):
                yield name
            else:  # a name made at run time could be any of the file's neighbours
                for each in sorted([*path.parent.glob("*.py"), *path.parent.glob("*/*.py")]):
                    parts = each.relative_to(path.parent).with_suffix("").parts
                    yield ".".join(filter(None, (spec.parent, *parts))).removesuffix(".__init__")


@lru_cache(maxsize=1024)
def _import_nodes(source: bytes) -> list[ast.Import | ast.ImportFrom | ast.Call]:
    """The statements and calls that import. A study asks about the same files for each run."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # importing it will say so
        return []
    found: list[ast.Import | ast.ImportFrom | ast.Call] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            found.append(node)
        elif isinstance(node, ast.Call) and node.args:
            function = ast.unparse(node.func)
            if function.endswith(("import_module", "__import__")):
                found.append(node)
    return found


def _with_parents(name: str) -> Iterator[str]:
    parts = name.split(".")
    return (".".join(parts[: count + 1]) for count in range(len(parts)))


def _spec(name: str) -> ModuleSpec | None:
    """Where an import would find a module, without running its packages."""
    parent = name.rpartition(".")[0]
    if not parent:
        if name == "agents":
            return short_name.other_agents_package()
        finders = (getattr(each, "find_spec", None) for each in sys.meta_path)
        return next(filter(None, (find(name, None) for find in finders if find)), None)
    return _spec_inside(_spec(parent), name)


def _spec_inside(package: ModuleSpec | None, name: str) -> ModuleSpec | None:
    for place in (package and package.submodule_search_locations) or ():
        stem = Path(place, name.rpartition(".")[2])
        if (
            stem.is_dir()
            and not (stem / "__init__.py").exists()
            and not stem.with_suffix(".py").exists()
        ):
            spec = ModuleSpec(name, None)
            spec.submodule_search_locations = [str(stem)]
            return spec
        if found := PathFinder.find_spec(name, [place]):
            return found
    return None


def _source(spec: ModuleSpec | None) -> Path | None:
    path = Path(spec.origin) if spec and spec.origin and spec.has_location else None
    return path.resolve() if path and path.is_file() else None


def _is_ours(spec: ModuleSpec) -> bool:
    top = spec.name.partition(".")[0]
    return top in _OURS or (top in sys.stdlib_module_names and not _is_local(spec))


def _is_local(spec: ModuleSpec) -> bool:
    places = [spec.origin] if spec.has_location else list(spec.submodule_search_locations or ())
    if not places or spec.name.partition(".")[0] in _OURS:
        return False
    return not _is_installed(Path(str(places[0])))


class _CodeWalker:
    """Walks an object, noting the modules that its code lives in and hashing the rest."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.hash = hashlib.sha256()
        self.met_code = False
        self._seen: dict[int, object] = {}

    def read(self, thing: object, outermost: bool = True) -> None:
        if thing is None or isinstance(thing, str | bytes | int | float):
            self.hash.update(repr(thing).encode())
        elif id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            is_data = isinstance(thing, Mapping | list | tuple) or not callable(thing)
            for part in self._parts(thing, outermost):
                self.read(part, outermost and (is_data or isinstance(thing, partial)))

    def _parts(self, thing: object, outermost: bool) -> list[object]:
        if isinstance(thing, types.ModuleType):
            if is_local(thing):
                self.modules.add(thing.__name__)
            return [thing.__name__]
        if isinstance(thing, type | types.FunctionType) and (name := self._name_for(thing)):
            if outermost or is_local(sys.modules.get(thing.__module__)):
                self.modules.add(thing.__module__)
            return [name, *getattr(thing, "__bases__", ())]
        if isinstance(thing, type):
            if thing.__module__ == "builtins":
                return []
            self.met_code = True
            bookkeeping = ("_abc", "__firstl", "__slotn")
            members = [each for key, each in vars(thing).items() if not key.startswith(bookkeeping)]
            return [*thing.__bases__, *members]
        if isinstance(thing, types.FunctionType):
            self.met_code = True
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            used = [thing.__globals__.get(name) for name in _names(thing.__code__)]
            for name in _names(thing.__code__):  # what it imports as it runs
                spec = _spec(name) if name not in thing.__globals__ else None
                if spec and _is_local(spec):
                    self.modules.add(name)
            return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *cells, *used]
        return _contents(thing)

    def _name_for(self, code: object) -> str | None:
        """What stands for a class or a function whose members are not to be read."""
        return importable_name(code)


class _DataWalker(_CodeWalker):
    """Enters the user's modules too, and leaves out what differs between runs on the same data."""

    def read(self, thing: object, outermost: bool = True) -> None:
        is_a_path = isinstance(thing, Path | str) and Path(thing).is_absolute()
        if not is_a_path and not isinstance(thing, _NOT_DATA):
            super().read(thing, outermost)

    def _parts(self, thing: object, outermost: bool) -> list[object]:
        if is_local(thing):
            return [each for name, each in vars(thing).items() if not name.startswith("__")]
        if isinstance(thing, cached_property):
            return [thing.func]
        return super()._parts(thing, outermost)

    def _name_for(self, code: object) -> str | None:
        return None if is_local(sys.modules.get(code.__module__)) else importable_name(code)


def _names(code: types.CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _contents(thing: object) -> list[object]:
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, Mapping):
        return [each for pair in thing.items() for each in pair]
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, set | frozenset):
        return [*sorted(map(repr, thing))]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, property):
        return [thing.fget]
    for holder in ("__func__", "py_func", "__wrapped__"):
        if hasattr(thing, holder):
            return [getattr(thing, holder), getattr(thing, "__self__", None)]
    if type(thing).__module__ == "__main__" or is_local(sys.modules.get(type(thing).__module__)):
        return [type(thing), getattr(thing, "__dict__", None)]
    try:
        return [stable_pickle(thing)]
    except Exception:  # a lock or an open file, say, which holds no code
        return []
