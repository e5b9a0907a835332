"""Optional dependencies, and the error that names the extra to install."""

from importlib.util import find_spec

from lookahead_gym._base import checks

_MODULES = {"sb3": "stable_baselines3", "cluster": "distributed"}


def installed(extra: str) -> bool:
    try:
        return find_spec(_MODULES[extra]) is not None
    except (ImportError, ValueError):
        return False


def require(extra: str) -> None:
    checks.choice("extra", extra, _MODULES)
    if not installed(extra):
        raise ImportError(
            f"{_MODULES[extra]} is missing; it comes with the {extra} extra, "
            f'lookahead-gym[{extra}]: run pip install ".[{extra}]" in the project\'s folder'
        )
