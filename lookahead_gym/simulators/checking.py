"""`check_lookahead`: the long comparison of an environment's branches with a replay."""

import contextlib
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from lookahead_gym._base import checks
from lookahead_gym.simulators import faults, trial
from lookahead_gym.simulators.branching.spares import ReplayError
from lookahead_gym.simulators.comparing import RandomPlay, Reference
from lookahead_gym.simulators.copying.copier import Instance
from lookahead_gym.simulators.forecasts import OtherGenerators
from lookahead_gym.simulators.lookahead import ForeseenEnv
from lookahead_gym.simulators.wrapper import AddLookahead, layout_for, settings_of

# More of either would find rarer faults, and take longer.
_LONGEST_EPISODE = 1000
_REPLAYED_STEPS = 20_000  # for each episode


def check_lookahead(
    make: Callable[[], gym.Env],
    episodes: int = 10,
    *,
    options: dict[str, Any] | None = None,
    **arguments: Any,
) -> None:
    """Check that `AddLookahead` shows an environment's true future, on branches not played too.

    It plays random actions, for at most 1,000 steps of each episode. At each step it takes a path
    below each first action, or in a lazy window below a sample of them. It plays that path on
    another instance from `make`, which has replayed the episode. Where that would take over 20,000
    steps an episode, it takes a sample of the paths.

    Args:
        make: A function that returns a new instance of the environment, without `AddLookahead`.
        episodes: The number of episodes to play.
        options: The options of each reset, if it needs any.
        **arguments: The arguments of `AddLookahead`, such as ``lookahead`` and ``branching``.

    Raises:
        ValueError: If a branch differs from the replay. The message names the step and the actions.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.wrappers import check_lookahead
        >>> check_lookahead(lambda: gym.make("Blackjack-v1"), lookahead=2)
    """
    if not callable(make):
        raise ValueError(
            f"make must be a function that returns a new environment, not a {type(make).__name__}; "
            "pass one such as lambda: gym.make(id)"
        )
    episodes = checks.integer("episodes", episodes, 1)
    env = make()
    wrapper = AddLookahead(env, **arguments)
    settings = settings_of(wrapper)
    exact = settings._replace(errors=())
    layout = layout_for(env, exact)
    try:
        verdict = trial.tried(env, layout, settings, options)
    except trial.ResetFailedError as error:
        raise ValueError(
            f"the reset of {faults.name_of(env)} raised {error.__cause__!r}; if it needs options, "
            "pass options="
        ) from error.__cause__

    def new_instance() -> Instance:
        new = make()
        if new.unwrapped is env.unwrapped:
            raise ValueError("make must return a new environment at each call, and gave one twice")
        return Instance(new, {})

    subject = ForeseenEnv(env, layout, exact, verdict.copier, verdict.blueprint, keeps_record=True)
    play = RandomPlay(subject, exact, options)
    reference = Reference(play, exact, verdict.copier, new_instance)
    for _ in range(episodes):
        play.reset()
        check = OtherGenerators(env, exact.streams) if settings.errors else contextlib.nullcontext()
        subject.accept_changes()
        while not subject.has_ended and subject.steps < _LONGEST_EPISODE:
            play.look(max(settings.lookahead, 1))
            with check:
                play.step()
    try:
        reference.compare(episodes * _REPLAYED_STEPS)
    except ReplayError as error:
        raise faults.not_repeatable(env, settings, error) from None
