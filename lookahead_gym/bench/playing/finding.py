"""From an environment's name, or its function, to the recipe of whichever kind it is."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from lookahead_gym.bench.playing.recipe import FoundRecipe, Wrapper
from lookahead_gym.bench.playing.simulator_recipe import find_simulator
from lookahead_gym.bench.playing.table_recipe import find_table


def find_recipe(
    family: str | Callable[..., object],
    arguments: Mapping[str, Any],
    wrappers: Sequence[Wrapper] = (),
) -> FoundRecipe:
    """Build the environment once, and return how to make it again.

    The table comes last, since its errors say what a problem must be.
    """
    return find_simulator(family, arguments, wrappers) or find_table(family, arguments, wrappers)
