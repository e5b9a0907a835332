"""The spaces of a lookahead environment, and checked reading of what comes out of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv

from lookahead_gym._base import checks, limits
from lookahead_gym.model.window import Window, window_shape

Observation = Mapping[str, Any]
KEYS = ("state", "step", "remaining", "states", "rewards", "next_states")
PARTIAL_WINDOW_AGENTS = (
    "HedgedMPC, OptimalABP, FixedBatching, ModelLearner and SB3Agent play such windows"
)
_TOLD = {"feedback", "fingerprint", "allowed", "exact", "reveals", "hidden"}
_TOLD |= {"horizon", "period", "discount", "episode_length"}
_INT32 = np.dtype(np.int32)
_FLOAT64 = np.dtype(np.float64)


class MaskedPairs(spaces.MultiDiscrete):
    """(move, request) pairs, whose `sample` also takes ``info["action_mask"]`` as it comes."""

    def sample(self, mask: Any = None, probability: Any = None) -> np.ndarray:
        if isinstance(mask, np.ndarray) and mask.shape == (self.nvec.sum(),):
            mask = tuple(np.split(mask.astype(np.int8), self.nvec[:1]))
        return super().sample(mask, probability)


@dataclass(frozen=True)
class Layout:
    """All that a learner may know before it plays.

    `low` and `high` bound the model's rewards and the padding; a replay's may lie outside them.
    `fingerprint` tells problems apart and says nothing about them. `allowed` is bool ``[S, A]``, or
    None if every action always is. `exact` is False where the window is a forecast that can be
    wrong. `reveals` and `hidden` say what a window shows.

    With no end, `horizon` is inf, `step` counts through the `period`, and later rewards count less
    by `discount` a move. With a horizon, `period` is that, and the rewards hold any discount.
    """

    n_states: int
    n_actions: int
    horizon: Any
    lookahead: int
    low: float
    high: float
    protocol: str
    feedback: str
    fingerprint: str | None
    allowed: np.ndarray | None = field(default=None, compare=False, repr=False)
    exact: bool = True
    period: int = 0
    discount: float = 1.0
    episode_length: int = field(default=0, compare=False)
    reveals: str = "both"
    hidden: float = 0.0

    def __post_init__(self) -> None:
        if not self.endless:
            vars(self).update(period=self.horizon, episode_length=self.horizon)

    @classmethod
    def read(cls, env: Any) -> Self:
        """From the spaces of an environment, wrapped or not, single or vector."""
        prefix = "single_" if isinstance(env, VectorEnv) else ""
        seen: Any = getattr(env, f"{prefix}observation_space", None)
        played = getattr(env, f"{prefix}action_space", None)
        if not isinstance(seen, spaces.Dict) or not set(KEYS) <= set(seen.keys()):
            raise ValueError(
                f"{env} does not have a Lookahead environment's observations; make one with "
                'gym.make("Lookahead/...") and leave its spaces unwrapped'
            )
        parts: Any = seen.spaces
        lookahead, _, n_actions = parts["rewards"].shape
        batched = played == spaces.MultiDiscrete([n_actions, lookahead + 1])
        if not batched and played != spaces.Discrete(n_actions):
            raise ValueError(f"{env} does not have a Lookahead environment's actions, but {played}")
        box = parts["rewards"]
        low, high = getattr(box, "usual", None) or (box.low.min(), box.high.max())
        told: dict[str, Any] = {"feedback": "requested", "fingerprint": None}
        told |= {name: each for name, each in vars(parts["next_states"]).items() if name in _TOLD}
        return cls(
            int(parts["state"].n),
            n_actions,
            told.pop("horizon", int(parts["step"].n) - 1),
            lookahead,
            float(low),
            float(high),
            "batched" if batched else "rolling",
            **told,
        )

    @property
    def endless(self) -> bool:
        return self.horizon == math.inf

    @cached_property
    def partial(self) -> bool:
        """Whether a window lists every state, and shows only part of what happens there."""
        return self.reveals != "both" or self.hidden > 0

    @property
    def sight(self) -> dict[str, Any]:
        """`reveals` and `hidden` for a planner, unless both are at their defaults."""
        return {"reveals": self.reveals, "hidden": self.hidden} if self.partial else {}

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        return window_shape(self.n_states, self.n_actions, self.lookahead, self.partial)

    @cached_property
    def values_shape(self) -> tuple[int, int]:
        """``[H+1, S]``, or with no end ``[P, S]``."""
        return self._last_step + 1, self.n_states

    @cached_property
    def _last_step(self) -> int:
        return self.period - 1 if self.endless else self.horizon

    def check_finite(self, who: str) -> None:
        if self.endless:
            raise ValueError(
                f"{who} needs a horizon, and this problem has none; pass horizon= to gym.make, or "
                "use ModelLearner or SB3Agent, which learn with no end"
            )

    def check_whole(self, who: str) -> None:
        if self.partial:
            raise ValueError(
                f"{who} needs whole windows, and this environment has reveals={self.reveals!r} and "
                f"hidden={self.hidden:g}; {PARTIAL_WINDOW_AGENTS}"
            )

    def action_space(self) -> spaces.Space:
        if self.protocol == "rolling":
            return spaces.Discrete(self.n_actions)
        kind = spaces.MultiDiscrete if self.allowed is None else MaskedPairs
        return kind([self.n_actions, self.lookahead + 1])

    def observation_space(self, bounded: bool = True) -> spaces.Dict:
        """Bounds that fitted a replay's rewards would tell of them, so it is not `bounded`."""
        low, high = (self.low, self.high) if bounded else (-limits.MOST_REWARD, limits.MOST_REWARD)
        space = spaces.Dict(
            state=spaces.Discrete(self.n_states),
            step=spaces.Discrete(self._last_step + 1),
            remaining=spaces.Discrete(self.lookahead + 1),
            states=spaces.Box(-1, self.n_states - 1, self.shape[:2], np.int32),
            rewards=spaces.Box(low, high, self.shape, np.float64),
            next_states=spaces.Box(-1, self.n_states - 1, self.shape, np.int32),
        )
        # No shape tells these, so they ride on a part that wrappers keep when they rebuild
        # the whole.
        vars(space["next_states"]).update({name: getattr(self, name) for name in _TOLD})
        if self.hidden:
            space["known"] = spaces.MultiBinary(self.shape)
        if not bounded:
            vars(space["rewards"])["usual"] = self.low, self.high
        return space

    def allowed_move(self, s: Any, move: Any) -> Any:
        """`move` if state s allows it, else the one that it behaves as. Takes arrays too."""
        if self.allowed is None:
            return move
        stand_in = np.where(self.allowed[s, move], move, self.allowed[s].argmax(axis=-1))
        return stand_in if stand_in.ndim else int(stand_in)

    def action_mask(self, s: Any) -> np.ndarray:
        """The moves that state s allows and, if batched, the ℓ + 1 requests after them."""
        requests = (self.lookahead + 1) * (self.protocol == "batched")
        mask = np.ones((*np.shape(s), self.n_actions + requests), bool)
        if self.allowed is not None:
            mask[..., : self.n_actions] = self.allowed[s]
        return mask

    def action(self, action: Any) -> tuple[int, int]:
        """An action's checked (move, steps requested)."""
        moves = self.n_actions
        longest = self.lookahead
        if self.protocol == "rolling":
            return checks.integer("the action", action, 0, moves - 1), 0
        try:
            mdp_action, request = action.tolist() if hasattr(action, "tolist") else action
        except (TypeError, ValueError):
            raise ValueError(
                f'under protocol="batched" an action is a pair (move, steps to request), '
                f"not {action!r}"
            ) from None
        if (
            type(mdp_action) is int is type(request)
            and 0 <= mdp_action < moves
            and 0 <= request <= longest
        ):
            return mdp_action, request
        return (
            checks.integer("the action's move", mdp_action, 0, moves - 1),
            checks.integer("the action's lookahead request", request, 0, longest),
        )

    def position(self, obs: Observation) -> tuple[int, int, int]:
        """An observation's checked (step, state, remaining)."""
        try:
            h = obs["step"]
            s = obs["state"]
            remaining = obs["remaining"]
        except (KeyError, TypeError, IndexError):
            raise not_an_observation(obs) from None
        if (
            type(h) is type(s) is type(remaining) is int
            and 0 <= s < self.n_states
            and 0 <= remaining <= self.lookahead
            and 0 <= h <= self._last_step
            and h + remaining <= self.horizon
        ):
            return h, s, remaining
        h = checks.integer("the observation's step", h, 0, self._last_step)
        s = checks.integer("the observation's state", s, 0, self.n_states - 1)
        most = min(self.lookahead, self.horizon - h)
        return h, s, checks.integer("the observation's remaining", remaining, 0, most)

    def positions(self, obs: Observation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`position` for a vector environment's observation, as three arrays ``[N]``."""
        if not all(key in obs for key in KEYS):
            raise not_an_observation(obs)
        h = checks.index_array("the observations' step", obs["step"], 0, self._last_step)
        s = checks.index_array("the observations' state", obs["state"], 0, self.n_states - 1)
        remaining = checks.index_array(
            "the observations' remaining", obs["remaining"], 0, self.lookahead
        )
        if h.ndim == 2 and h.shape[1] == 1:  # as Stable-Baselines3 stacks them
            h = h.ravel()
            s = s.ravel()
            remaining = remaining.ravel()
        if not h.shape == s.shape == remaining.shape == (h.size,):
            raise ValueError("step, state and remaining must hold one number an environment")
        if (h + remaining > self.horizon).any():
            raise ValueError("the observations' remaining must not reach past the horizon")
        return h, s, remaining

    def of_copies(self, obs: Observation) -> tuple[np.ndarray, np.ndarray, np.ndarray, Window]:
        """`positions` and `window`, with one observation taken as a batch of one."""
        if is_batch(obs):
            h, s, remaining = self.positions(obs)
            return h, s, remaining, self.window(obs, h.shape)
        h, s, remaining = np.array(self.position(obs), np.int32)[:, None]
        return h, s, remaining, self.window(obs).alone()

    def window(self, obs: Observation, batch: tuple[int, ...] = ()) -> Window:
        """An observation's window in the kernels' shapes and types. They check its contents.

        Where only rewards are revealed, a cell that shows has the next state 0 and not padding.
        """
        return Window(*self.window_parts(obs, batch))

    def window_parts(
        self, obs: Observation, batch: tuple[int, ...] = ()
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`window` as a plain tuple, for what runs at every step."""
        try:
            states = obs["states"]
            rewards = obs["rewards"]
            next_states = obs["next_states"]
        except KeyError:
            raise not_an_observation(obs) from None
        shape = batch + self.shape
        if not (
            type(states) is type(rewards) is type(next_states) is np.ndarray
            and states.dtype is next_states.dtype is _INT32
            and rewards.dtype is _FLOAT64
        ):
            last = self.n_states - 1
            states = checks.index_array("the observation's states", states, -1, last)
            rewards = checks.float_array("the observation's rewards", rewards).copy()
            next_states = checks.index_array("the observation's next_states", next_states, -1, last)
        if rewards.shape != shape or next_states.shape != shape or states.shape != shape[:-1]:
            raise ValueError(
                f"the observation's window has shapes {states.shape}, {rewards.shape} and "
                f"{next_states.shape}, not {shape[:-1]}, {shape} and {shape}"
            )
        if self.reveals == "rewards":
            known = obs["known"] if self.hidden else np.broadcast_to(states[..., None] >= 0, shape)
            next_states = (
                checks.index_array("the observation's known", known, 0, 1).reshape(shape) - 1
            )
        return states, rewards, next_states


def is_request(before: Any, after: Any) -> Any:
    """From `remaining` before and after a step of the batched protocol. Takes arrays too."""
    return (before == 0) & (after > 0)


def is_batch(obs: Any) -> bool:
    """Whether an observation is a vector environment's."""
    try:
        states = obs["states"]
    except (KeyError, TypeError, IndexError):
        raise not_an_observation(obs) from None
    return (states.ndim if type(states) is np.ndarray else np.ndim(states)) > 2


def not_an_observation(obs: Any) -> ValueError:
    found = (
        f"one with {', '.join(map(str, obs))}" if isinstance(obs, Mapping) else type(obs).__name__
    )
    return ValueError(f"an observation is a dict with the keys {', '.join(KEYS)}, not {found}")
