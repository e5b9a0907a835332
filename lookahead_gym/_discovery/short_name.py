"""Makes ``import agents`` give another package of that name, or else `lookahead_gym.agents`."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path

_OURS = "lookahead_gym.agents"


def resolve() -> None:
    """Put the right module in the place of the ``agents`` that is being imported."""
    if spec := other_agents_package():
        sys.modules["agents"] = module = module_from_spec(spec)
        if spec.loader:
            spec.loader.exec_module(module)
        return
    import_module(_OURS)
    for name in [name for name in sys.modules if f"{name}.".startswith(f"{_OURS}.")]:
        sys.modules[name.removeprefix("lookahead_gym.")] = sys.modules[name]


def release() -> None:
    """Stop aliasing ``agents`` if `sys.path` has since gained another package of that name."""
    if getattr(sys.modules.get("agents"), "__name__", "") == _OURS and other_agents_package():
        for name in [name for name in sys.modules if name.partition(".")[0] == "agents"]:
            del sys.modules[name]


def other_agents_package() -> ModuleSpec | None:
    """Find an ``agents`` on `sys.path` that is not ours.

    Python alone would prefer our file to a later one, and to any folder with no ``__init__.py``.
    """
    for entry in sys.path:
        spec = PathFinder.find_spec("agents", [entry])
        if spec and spec.origin:
            if b"lookahead_gym._discovery" not in Path(spec.origin).read_bytes():
                return spec
        elif spec and any(Path(entry, "agents").rglob("*.py")):
            spec.submodule_search_locations = [str(Path(entry, "agents").absolute())]
            return spec
    return None
