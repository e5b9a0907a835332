"""What a study and `show` may ask of an environment of any kind, before it is made."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import gymnasium as gym

from lookahead_gym.envs.config import EnvConfig
from lookahead_gym.model.env_layout import Action, EnvLayout, Observation
from lookahead_gym.toolkit.traits import Needs

Wrapper = Callable[[gym.Env], gym.Env]


class Setting(Protocol):
    """What must be known of an environment to count its episodes."""

    @property
    def layout(self) -> EnvLayout:
        """Its layout, under any wrappers of the user's."""

    @property
    def days(self) -> tuple[str, ...]:
        """The recorded days that it replays, if any."""


class Recipe(Setting, Protocol):
    """How to make an environment, here or in another process."""

    @property
    def default_agent(self) -> str:
        """The agent that `show` plays unless it is told another."""

    @property
    def model(self) -> EnvConfig | None:
        """The model that says what can be earned, or None if there is none, and so no regret."""

    @property
    def baseline(self) -> str:
        """The agent that regret would be measured against, or nothing if none could be."""

    def for_agent(self, needs: Needs, protocol: str) -> Self:
        """The recipe under `protocol`, with whatever else an agent needs of its observations."""

    def make(self) -> gym.Env:
        """Make the environment."""

    def make_to_show(self, is_drawn: bool, most_steps: int | None) -> gym.Env:
        """Make it to draw frames, or for the screen. `most_steps` cuts an infinite horizon."""

    def caption(self, obs: Observation, action: Action, reward: float, after: Observation) -> str:
        """A line about one step for the screen, or nothing if the environment prints its own."""

    def settings(self) -> dict[str, Any]:
        """What determines its results, beyond the layout's lookahead, protocol and feedback.

        They go into a stored key. A new one must be left out while it is at its default.
        """

    def details(self) -> dict[str, Any]:
        """What a report needs to know of it besides."""

    def remaining(self, unwrapped: gym.Env, obs: Observation) -> int:
        """The number of steps that are visible, whatever a user's wrappers have made of `obs`."""

    def day(self, unwrapped: gym.Env) -> int:
        """The place in `days` of the day that is being played."""


class FoundRecipe(NamedTuple):
    """A recipe with the code behind it, which a results folder watches for edits.

    Attributes:
        maker: The function or class that makes the problem, or a list of those.
        parts: Any other code, such as the wrappers.
        sources: Digests of whatever else it is made from. Release 0.4 recorded none.
        rules: A digest of the problem alone, if its maker may have built it from the lookahead.
            A table has its fingerprint for that.
    """

    recipe: Recipe
    maker: object
    parts: tuple[object, ...]
    sources: dict[str, str]
    rules: str | None = None
