"""What a study must know of a user's simulator, and finds out by playing it."""

import warnings
from typing import Any

import gymnasium as gym

from lookahead_gym.model.actions import random_actions
from lookahead_gym.simulators import generators
from lookahead_gym.simulators.factory import EPISODE_LENGTH
from lookahead_gym.simulators.forecasts import other_generators
from lookahead_gym.simulators.wrapper import AddLookahead, settings_of

# A year of hours fits. More would find longer episodes, and delay a study whose episodes never end.
LONGEST_EPISODE = 10_000
_STEPS_FOR_SEEDING = 50
WAS_CUT = "was_cut_short"  # a key of `info`


class DefaultLimit(gym.Wrapper):
    """Truncates an episode that nothing else has limited, and says so in its `info`."""

    def __init__(self, env: gym.Env, most_steps: int) -> None:
        super().__init__(env)
        self._most_steps = most_steps
        self._steps = 0

    def reset(self, **arguments: Any) -> Any:
        self._steps = 0
        return self.env.reset(**arguments)

    def step(self, action: Any) -> Any:
        obs, reward, terminated, truncated, info = self.env.step(action)
        self._steps += 1
        if self._steps < self._most_steps:
            return obs, reward, terminated, truncated, info
        if not (terminated or truncated):
            info = info | {WAS_CUT: self._most_steps}
        return obs, reward, terminated, True, info


def warn_of_a_cut(label: str, steps: int) -> None:
    warnings.warn(
        f"{label} has no time limit, and episodes that had not ended were cut at {steps:,} steps; "
        "give it episode_length, or a TimeLimit wrapper",
        stacklevel=1,
    )


def default_limit(env: AddLookahead) -> int:
    """`EPISODE_LENGTH`, unless an episode is longer and still ends. `env` has the longest limit."""
    env.reset(seed=0)
    steps, info = _play(env, LONGEST_EPISODE)
    return LONGEST_EPISODE if steps > EPISODE_LENGTH and WAS_CUT not in info else EPISODE_LENGTH


def check_seeding(env: AddLookahead) -> None:
    """Warn of a generator whose draws the seed does not decide."""
    streams = settings_of(env).streams

    def states() -> dict[str, Any]:
        found = other_generators(env.env, streams)
        return {name: generators.state_of(each) for name, each in found.items()}

    def differing(first: dict[str, Any], second: dict[str, Any]) -> set[str]:
        names = first.keys() & second.keys()
        return {each for each in names if not generators.is_same_state(first[each], second[each])}

    env.reset(seed=0)
    start = states()
    _play(env, _STEPS_FOR_SEEDING)
    drawn = differing(start, states())
    env.reset(seed=0)
    again = states()
    env.reset(seed=1)
    if names := sorted(differing(start, again) | (drawn - differing(start, states()))):
        warnings.warn(
            f"reset's seed does not set the generator {' and '.join(names)} of "
            f"{type(env.unwrapped).__name__}, so a study's seeds, and its training and evaluation, "
            f"may all get the same draws; seed it in reset, or pass streams={[*streams, *names]!r}",
            stacklevel=1,
        )


def _play(env: AddLookahead, most_steps: int) -> tuple[int, dict[str, Any]]:
    """Play random actions under the batched protocol. Return their number and the last `info`."""
    actions = random_actions(env.env.action_space, most_steps)
    for steps, action in enumerate(actions, 1):
        *_, terminated, truncated, info = env.step((action, 0))
        if terminated or truncated:
            return steps, info
    return most_steps, info
