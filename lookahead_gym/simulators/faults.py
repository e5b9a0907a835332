"""Telling the user why lookahead has failed, and which argument settles it."""

from typing import Any

from gymnasium.spaces import Discrete

from lookahead_gym.simulators.branching.spares import ReplayError
from lookahead_gym.simulators.copying import left_out
from lookahead_gym.simulators.copying.copier import Copier
from lookahead_gym.simulators.settings import Settings, UnfitError

_RANDOMNESS = (
    "It may also have randomness that cannot be controlled: draw from self.np_random, or from a "
    "generator in an attribute. If other code draws from that one too, give each its own"
)


class FalseBranchError(ValueError):
    """A branch has shown something other than what happens."""


def name_of(env: Any) -> str:
    return type(env.unwrapped).__name__


def false_branch(env: Any, settings: Settings, finding: str) -> FalseBranchError:
    if settings.branching == "copy":
        cause = (
            "It may have state that a copy loses. Keep all of it in the environment's attributes, "
            'and none in a module or a class, or pass branching="replay"'
        )
    elif settings.branching == "replay":
        cause = (
            "Its reset must start afresh, and nothing but its seed and actions may matter. It must "
            "keep no state in a module or a class"
        )
    else:
        cause = (
            "save must return a copy of all that a step changes, and restore must leave that as it "
            'is. Otherwise pass branching="replay"'
        )
    return FalseBranchError(
        f"{finding}, so the lookahead of {name_of(env)} would be false. {cause}. {_RANDOMNESS}. "
        "After a change from outside, call refresh()"
    )


def not_repeatable(env: Any, settings: Settings, error: ReplayError) -> FalseBranchError:
    message = (
        f"{name_of(env)} cannot be replayed: the same reset and actions gave {error}. Its reset "
        "must start afresh from its seed, with a new physics world if it has one, and the first "
        f"reset must be given a seed. It must keep no state in a module or a class. {_RANDOMNESS}"
    )
    if settings.shared:
        message += ". If you edit an attribute during an episode, leave it out of shared"
    return FalseBranchError(message)


def explained(env: Any, settings: Settings, copier: Copier, error: Exception) -> ValueError:
    """The error to raise, once copying more cannot help."""
    if isinstance(error, UnfitError | FalseBranchError):
        return error
    holder = copier.latest or env
    if copier.uses:
        part = left_out.described(holder, copier.uses[0])
        _, cause = left_out.kind_and_cause(copier.uses[0])
        copier.uses.clear()
        if cause is None and settings.window == "lazy":
            return ValueError(
                f"this future was made without {part}, which no step had used until now, and the "
                "environment has moved on or been changed. Search what refresh() returns"
            )
        return ValueError(f"AddLookahead cannot copy {part}. {_way_round(settings)}")
    if isinstance(error, ReplayError):
        return not_repeatable(env, settings, error)
    message = f"a branch of {name_of(env)} raised {error!r}. "
    if missing := left_out.uncopyable_in(holder):
        part = left_out.described(holder, missing[0])
        return ValueError(f"{message}AddLookahead cannot copy {part}. {_way_round(settings)}")
    if not isinstance(env.action_space, Discrete):
        message += "Any action of its space may be tried, so give an illegal one a penalty. "
    elif not settings.masks:
        message += (
            "Every action is tried in every state, so give the environment a mask and pass "
            "masks=True, or give an illegal action a penalty in place of an error. "
        )
    if settings.branching == "copy":
        message += (
            "If the real environment would not have raised it, a copy has lost some of its state; "
            'pass branching="replay"'
        )
    elif settings.branching != "replay":
        message += "The fault may also be in save or restore, which get the unwrapped environment"
    return ValueError(message.strip())


def _way_round(settings: Settings) -> str:
    sharing = "If no step changes it, name it in shared."
    if settings.branching == "copy":
        return (
            f'{sharing} Otherwise pass branching="replay", or branching=(save, restore). A file '
            "that steps write to belongs in a wrapper outside AddLookahead"
        )
    return (
        f"{sharing} Otherwise create it in reset, or register the environment and make it with "
        "gym.make, so that a spare instance can be made from its spec"
    )
