"""`AddLookahead`: the two protocols, around any Gymnasium environment."""

import contextlib
import copy
import secrets
import warnings
from collections.abc import Sequence
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from lookahead_gym._base import checks, limits
from lookahead_gym.model.actions import count_of, numbered_from_zero
from lookahead_gym.model.env_layout import ShowsLookahead
from lookahead_gym.simulators import cloning, faults, recorders, trial
from lookahead_gym.simulators.driver import check_mask_is_outermost, offered_mask
from lookahead_gym.simulators.layout import TreeLayout, detached, shapes_of
from lookahead_gym.simulators.lazy_layout import LazyLayout
from lookahead_gym.simulators.lookahead import ForeseenEnv, WrapperLayout
from lookahead_gym.simulators.parts import layers
from lookahead_gym.simulators.settings import KEYWORDS, SaveAndRestore, Settings, checked_settings
from lookahead_gym.simulators.streams import episode_seed


class AddLookahead(ShowsLookahead, gym.Wrapper, RecordConstructorArgs):
    """Shows what any sequence of the next ℓ actions would lead to, in any environment.

    It steps branches of the environment with the random numbers that the real steps will use. What
    they show is true if a branch has all of the environment's state, and a step depends on nothing
    else. A short trial at construction compares branches with a replay, `check_lookahead` does so
    at length, and every real step is compared with a branch.

    By default the window is a tree. With A actions and W = A^(ℓ−1), the observation is a dict:

    - ``observation``: the inner environment's.
    - ``remaining``: the number of visible steps.
    - ``rewards``, ``terminated``, ``truncated``: ``[ℓ, W, A]``. Entry (b, w, a) is for the action a
      after the sequence w of b actions, and leads to row (b + 1, w·A + a).
    - ``next_observations``: ``[ℓ, W, A, ...]``, for each part of the inner observation.
    - ``allowed``, with `masks`: ``[ℓ, W, A]``. Row (0, 0) is the present mask, even at ℓ = 0.

    An entry that is not visible has reward 0, false flags and the current observation. Below the
    end of an episode, rewards are 0 and the rest repeats. Actions are numbered from 0, whatever the
    inner space's ``start``.

    With ``window="lazy"`` the observation has ``observation``, ``remaining`` and ``future``, which
    `toolkit.branches` steps through. It takes any action space, and costs the same at any ℓ.

    After ``reset(seed=s)`` the inner environment gets s, and in each later episode a seed derived
    from s. The option ``episode`` picks one of those episodes, and any other option is passed on.

    Args:
        env: An environment whose observations are a ``Box``, ``Discrete``, ``MultiDiscrete`` or
            ``MultiBinary``, or a ``Tuple`` or ``Dict`` of those.
        lookahead: The largest number of steps ℓ that are shown.
        protocol: ``"rolling"`` always shows ℓ steps. Under ``"batched"``, an action is a pair (a,
            B). Between batches, B ≥ 1 requests B steps and takes no time; otherwise a is played.
            The space is a ``MultiDiscrete`` if a is ``Discrete``, and otherwise a ``Tuple``.
        lookahead_cost: What a request pays for each step before a time limit, in units of reward.
            A rolling window is free.
        window: ``"tree"`` lists every sequence of actions, which must be ``Discrete``, and A^ℓ may
            be at most 20,000. ``"lazy"`` steps only the branches that a search asks for.
        branching: How a branch is made. ``"copy"`` copies the environment. ``"replay"`` resets a
            spare instance, and plays the episode's actions again. A pair of functions ``(save,
            restore)`` is called as ``state = save(unwrapped)`` and ``restore(unwrapped, state)``.
        shared: The attributes that branches share without a copy, since no step changes them. They
            are named from the unwrapped environment, with dots if need be.
        streams: The generators that get a new stream at each step, named in the same way. NumPy's
            and Python's global ones always do. Any other is state, which each branch has a copy of.
            With ``()`` the environment plays its bare episodes, and only `reset`'s seed and the
            option ``episode`` seed it.
        masks: Whether to read ``action_masks()`` or ``info["action_mask"]``. A forbidden action is
            then never stepped: it plays the first allowed one, in a branch and in `step`. It needs
            ``Discrete`` actions.
        forecast_error: The probability that a visible step is shown with other random draws than it
            will have. A list has one for each of the ℓ steps, and a number e means 1 − (1−e)^(b+1)
            at b steps ahead. At 1 the agent has a simulator but no foresight, which is the control
            in an experiment.

    Raises:
        ValueError: If a branch cannot be made, or is found to be false. The message names the
            argument that settles it.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.wrappers import AddLookahead
        >>> env = AddLookahead(gym.make("Blackjack-v1"), lookahead=2, protocol="rolling")
        >>> obs, info = env.reset(seed=0)
        >>> shown = obs["rewards"][0, 0, 0]  # what sticking will pay
        >>> bool(env.step(0)[1] == shown)
        True
    """

    def __init__(
        self,
        env: gym.Env,
        lookahead: int = 2,
        protocol: str = "batched",
        lookahead_cost: float = 0.0,
        *,
        window: str = "tree",
        branching: str | SaveAndRestore = "copy",
        shared: Sequence[str] = (),
        streams: Sequence[str] = ("np_random",),
        masks: bool = False,
        forecast_error: float | Sequence[float] = 0.0,
    ) -> None:
        _check_kind(env)
        # These are not attributes, which would hide an environment's own from `get_wrapper_attr`.
        self._settings = settings = checked_settings(
            lookahead=lookahead,
            protocol=protocol,
            lookahead_cost=lookahead_cost,
            window=window,
            branching=branching,
            shared=shared,
            streams=streams,
            masks=masks,
            forecast_error=forecast_error,
        )
        layout = layout_for(env, settings)
        if settings.masks:
            check_mask_is_outermost(env)
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **settings.arguments())
        gym.Wrapper.__init__(self, env)
        self.lookahead = settings.lookahead
        self.protocol = settings.protocol
        self.lookahead_cost = settings.lookahead_cost
        self._layout = layout
        self.action_space = self._layout.action_space()
        self.observation_space = self._layout.observation_space()
        self._seed: int | None = None
        self._episode = 0
        self._inner_obs: Any = None
        self._info_mask: Any = None  # the last that the environment's `info` held
        self._foreseen: ForeseenEnv | None = None
        with contextlib.suppress(trial.ResetFailedError):  # the first reset may bring its options
            self._try(options=None)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        gives_a_seed = seed is not None or bool(self._settings.streams)
        if seed is not None:
            self._seed = checks.integer("seed", seed)
            self._episode = 0
        if options and "episode" in options:
            options = dict(options)
            self._episode = checks.integer("the episode to reset to", options.pop("episode"))
            options = options or None
            gives_a_seed = True
            if self._seed is None:
                self._seed = secrets.randbits(31)
        inner_seed = None
        if gives_a_seed and self._seed is not None:
            inner_seed = episode_seed(self._seed, self._episode)
        try:
            foreseen = self._foreseen or self._try(options)
        except trial.ResetFailedError as error:
            raise error.__cause__ from None  # type: ignore[misc]
        depth = self.lookahead if self.protocol == "rolling" else 0
        obs, *_, info = foreseen.reset(self._seed, self._episode, inner_seed, options, depth)
        self._episode += 1
        return self._after_a_step(foreseen, obs, info)

    def step(self, action: Any) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        foreseen = self._in_an_episode("step")
        inner_action, request = self._layout.action(action)
        if request and not foreseen.visible:
            foreseen.look(request)
            cost = 0.0
            if self.lookahead_cost:
                cost = self.lookahead_cost * foreseen.steps_to_a_time_limit()
                recorders.charge(self.env, cost)
            reward = 0.0 - cost  # and not -0.0, if it is free
            return self._observation(foreseen), reward, False, False, self._with_mask({})
        depth = self.lookahead if self.protocol == "rolling" else max(foreseen.visible - 1, 0)
        inner_obs, _, terminated, truncated, info = foreseen.step(inner_action, depth)
        obs, info = self._after_a_step(foreseen, inner_obs, info)
        return obs, foreseen.present.reward, bool(terminated), bool(truncated), info

    def refresh(self) -> dict[str, Any]:
        """Grow the window again, after a change to the environment.

        Returns:
            The observation. Its inner one is still that of the last step.
        """
        foreseen = self._in_an_episode("refresh")
        foreseen.follow_changes(is_anywhere=True)
        foreseen.look(foreseen.visible)
        return self._observation(foreseen)

    def action_masks(self) -> np.ndarray:
        """Give the present action mask, in the form that sb3-contrib reads.

        Returns:
            A booleans for the actions. The batched protocol adds ℓ + 1 for the requests.
        """
        if self._layout.n_actions is None:
            raise ValueError(f"a mask needs Discrete actions, not {self.env.action_space}")
        found = offered_mask(self.env, {"action_mask": self._info_mask})
        if found is None:
            found = np.ones(self._layout.n_actions, bool)
        return self._layout.padded_mask(found).astype(bool)

    def set_wrapper_attr(self, name: str, value: Any, **arguments: Any) -> Any:
        is_inside = not hasattr(self, name) and self.env.has_wrapper_attr(name)
        is_fixed = name in (*KEYWORDS, "protocol")
        if name == "lookahead":  # a rolling window can be shortened
            is_fixed = self.protocol == "batched" or value > self._layout.lookahead
        if is_fixed and not is_inside:
            raise ValueError(f"{name} is fixed when AddLookahead is made; make another")
        result = super().set_wrapper_attr(name, value, **arguments)
        if is_inside and self._foreseen:
            self._foreseen.follow_changes(is_anywhere=False)
        return result

    def render(self) -> Any:
        if self._foreseen is None:
            return self.env.render()
        return self._foreseen.render()

    def __getstate__(self) -> dict[str, Any]:
        state = self._without_branches()
        if self._foreseen:
            state["_repairs"] = cloning.repairs_for(state["_foreseen"].env, self._foreseen.copier)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if pack := state["_foreseen"]:
            if repairs := vars(self).pop("_repairs", None):
                pack = pack._replace(env=cloning.repaired(pack.env, repairs))
            self._foreseen = cloning.unpacked(pack, self._layout, self._settings)
            self.env = self._foreseen.env

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        new = memo[id(self)] = object.__new__(type(self))
        state = self._without_branches()
        if self._foreseen:
            copier = self._foreseen.copier
            memo.update(copier.shared_parts(state["_foreseen"].env))
            new.__setstate__(copier.independent(state, memo, is_played=True))
        else:
            new.__setstate__(copy.deepcopy(state, memo))
        return new

    def __copy__(self) -> Self:
        new = object.__new__(type(self))
        vars(new).update(vars(self))
        return new

    def _without_branches(self) -> dict[str, Any]:
        if self._foreseen is None:
            return dict(vars(self))
        pack = cloning.packed(self._foreseen, self._settings)
        return vars(self) | {"env": None, "_foreseen": pack}

    def _try(self, options: Any) -> ForeseenEnv:
        verdict = trial.tried(self.env, self._layout, self._settings, options)
        name = faults.name_of(self.env)
        if verdict.has_mask and not self._settings.masks:
            advice = "pass masks=True to AddLookahead"
            if self._layout.n_actions is None:
                advice = f"make its actions Discrete, and {advice}"
            warnings.warn(
                f"{name} has an action mask, and its branches step the forbidden actions too; "
                + advice,
                stacklevel=3,
            )
        if self._settings.errors and not verdict.is_random:
            warnings.warn(
                f"forecast_error may change nothing: in {trial.STEPS} steps, {name} drew from none "
                "of its streams. Noise that is drawn at reset, or inside an emulator, cannot be "
                "redrawn",
                stacklevel=3,
            )
        self._foreseen = ForeseenEnv(
            self.env, self._layout, self._settings, verdict.copier, verdict.blueprint
        )
        return self._foreseen

    def _in_an_episode(self, method: str) -> ForeseenEnv:
        if self._foreseen is None or self._foreseen.has_ended:
            raise gym.error.ResetNeeded(
                f"no episode is in progress; call reset() before {method}()"
            )
        return self._foreseen

    def _after_a_step(
        self, foreseen: ForeseenEnv, obs: Any, info: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        # Under the rolling protocol only `refresh` shows it again.
        self._inner_obs = detached(obs) if self.protocol == "batched" else obs
        self._info_mask = info.get("action_mask")
        return self._observation(foreseen), self._with_mask(info)

    def _observation(self, foreseen: ForeseenEnv) -> dict[str, Any]:
        return foreseen.window.observation(foreseen.position, detached(self._inner_obs))

    def _with_mask(self, info: dict[str, Any]) -> dict[str, Any]:
        assert self._foreseen is not None
        mask = self._foreseen.present.mask
        if mask is None:
            mask = self._info_mask
        if mask is None or np.size(mask) != self._layout.n_actions:
            return info
        return info | {"action_mask": self._layout.padded_mask(mask)}


def layout_for(env: Any, settings: Settings) -> WrapperLayout:
    """The layout that these settings give, which is refused if it is impossible."""
    _check_actions(env.action_space, settings)
    shapes_of(env.observation_space)  # which refuses a part that is no array
    common: dict[str, Any] = {
        "n_actions": count_of(env.action_space),
        "lookahead": settings.lookahead,
        "protocol": settings.protocol,
        "inner": env.observation_space,
        "masks": settings.masks,
        "shows_true_rewards": not settings.errors,
    }
    if settings.window == "lazy":
        return LazyLayout(**common, actions=numbered_from_zero(env.action_space))
    layout = TreeLayout(**common)
    layout.check_size()
    return layout


def has_a_tree(env: gym.Env, lookahead: object) -> bool:
    """Whether an environment's window can be a tree."""
    n_actions = count_of(env.action_space)
    if n_actions is None:
        return False
    depth = checks.integer("lookahead", lookahead, 0, limits.MOST_LOOKAHEAD)
    try:
        TreeLayout(n_actions, depth, "rolling", env.observation_space).check_size()
    except limits.TooLargeError:
        return False
    return True


def settings_of(env: AddLookahead) -> Settings:
    return env._settings._replace(lookahead_cost=env.lookahead_cost)


def _check_kind(env: object) -> None:
    if not isinstance(env, gym.Env):
        raise ValueError(
            f"AddLookahead takes one environment from gym.make, not a {type(env).__name__}; for "
            "many copies, pass it among the wrappers of gym.make_vec"
        )
    if any(isinstance(layer, ShowsLookahead) for layer in layers(env)):
        raise ValueError(f"{env} has lookahead already; pass lookahead= where it is made")


def _check_actions(space: spaces.Space, settings: Settings) -> None:
    if isinstance(space, spaces.Discrete):
        return
    if settings.window == "tree" and isinstance(space, spaces.Box):
        raise ValueError(
            'a tree lists every action, and these are continuous; pass window="lazy" and search '
            "with SamplingMPC, or wrap the environment in gymnasium.wrappers.DiscretizeAction first"
        )
    if settings.window == "tree":
        raise ValueError(
            f'a tree needs Discrete actions, not {space}; pass window="lazy", or number them with '
            "gymnasium.wrappers.TransformAction"
        )
    if settings.masks:
        raise ValueError(
            f"masks=True needs Discrete actions, not {space}; number them with "
            "gymnasium.wrappers.TransformAction, or leave masks out"
        )
