"""The three ways to make a branch."""

from typing import Any

from lookahead_gym.simulators.branching.by_copy import ByCopy
from lookahead_gym.simulators.branching.by_replay import ByReplay
from lookahead_gym.simulators.branching.by_saving import BySaving
from lookahead_gym.simulators.branching.interface import Branching
from lookahead_gym.simulators.branching.spares import Blueprint
from lookahead_gym.simulators.copying.copier import Copier
from lookahead_gym.simulators.driver import EnvDriver
from lookahead_gym.simulators.settings import Settings


def branching_for(
    real: Any, settings: Settings, copier: Copier, blueprint: Blueprint, driver: EnvDriver
) -> Branching:
    if settings.branching == "copy":
        return ByCopy(real, copier, settings.streams)
    if isinstance(settings.branching, str):
        return ByReplay(real, copier, blueprint, driver)
    return BySaving(real, copier, blueprint, driver, settings.branching)
