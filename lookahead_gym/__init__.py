"""Reinforcement learning when the agent can see a few steps of the future.

Importing the package registers the ``Lookahead/...`` environments with Gymnasium.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import envs_registry  # noqa: F401

if TYPE_CHECKING:
    from lookahead_gym import agents, bench, planning, toolkit, wrappers
    from lookahead_gym._discovery.catalog import register
    from lookahead_gym.histories.prices import read_prices
    from lookahead_gym.model.exogenous.mdp import ExogenousMDP
    from lookahead_gym.model.mdp import TabularMDP
    from lookahead_gym.systems.control.controller import Controller
    from lookahead_gym.systems.dynamics.spaces import Interval
    from lookahead_gym.systems.system import System

__version__ = "0.5.0"
__all__ = [
    "Controller",
    "ExogenousMDP",
    "Interval",
    "System",
    "TabularMDP",
    "agents",
    "bench",
    "planning",
    "read_prices",
    "register",
    "toolkit",
    "wrappers",
]

_HOMES = {
    "TabularMDP": "model.mdp",
    "ExogenousMDP": "model.exogenous.mdp",
    "read_prices": "histories.prices",
    "register": "_discovery.catalog",
    "System": "systems.system",
    "Interval": "systems.dynamics.spaces",
    "Controller": "systems.control.controller",
}

if not Path(__file__).with_name("agents").is_dir():  # a checkout made without symbolic links
    __path__.append(str(Path(__file__).parents[1]))


def __getattr__(name: str) -> Any:
    # Loaded on first use: Numba alone takes longer to import than Gymnasium.
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
