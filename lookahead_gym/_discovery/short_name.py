"""``import agents``: anyone else's package of that name, or else `lookahead_gym.agents`."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path

_OURS = "lookahead_gym.agents"


def resolve() -> None:
    """Put the right module in the place of the ``agents`` that is being imported."""
    if spec := someone_else_s():
        sys.modules["agents"] = module = module_from_spec(spec)
        if spec.loader:
            spec.loader.exec_module(module)
        return
    import_module(_OURS)
    for name in [name for name in sys.modules if f"{name}.".startswith(f"{_OURS}.")]:
        sys.modules[name.removeprefix("lookahead_gym.")] = sys.modules[name]


def release() -> None:
    """Give the name back, if the path has since gained another ``agents``."""
    if getattr(sys.modules.get("agents"), "__name__", "") == _OURS and someone_else_s():
        for name in [name for name in sys.modules if name.partition(".")[0] == "agents"]:
            del sys.modules[name]


def someone_else_s() -> ModuleSpec | None:
    """Python prefers our file to a later one, and to any folder with no ``__init__.py``."""
    for entry in sys.path:
        spec = PathFinder.find_spec("agents", [entry])
        if spec and spec.origin:
            if b"lookahead_gym._discovery" not in Path(spec.origin).read_bytes():
                return spec
        elif spec and any(Path(entry, "agents").rglob("*.py")):
            spec.submodule_search_locations = [str(Path(entry, "agents").absolute())]
            return spec
    return None
