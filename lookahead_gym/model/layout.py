"""The spaces of a tabular lookahead environment, and checked reading of its observations."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv

from lookahead_gym._base import checks, limits
from lookahead_gym.model.env_layout import Action, Observation, differing, spaces_of
from lookahead_gym.model.objective import Objective, make_objective
from lookahead_gym.model.window import Window, window_shape

KEYS = ("state", "step", "remaining", "states", "rewards", "next_states")
PARTIAL_WINDOW_AGENTS = (
    "HedgedMPC, OptimalABP, FixedBatching, ModelLearner and SB3Agent play such windows"
)
_STORED_ON_SPACE = {"feedback", "fingerprint", "allowed", "exact", "reveals", "hidden"}
_STORED_ON_SPACE |= {"horizon", "period", "discount", "episode_length"}
_SAVED_SINCE_VERSION_2 = ("period", "discount", "reveals", "hidden")
_INT32 = np.dtype(np.int32)
_FLOAT64 = np.dtype(np.float64)


class MaskedPairs(spaces.MultiDiscrete):
    """The space of (action, request) pairs, whose `sample` accepts ``info["action_mask"]``."""

    def sample(self, mask: Any = None, probability: Any = None) -> np.ndarray:
        if isinstance(mask, np.ndarray) and mask.shape == (self.nvec.sum(),):
            mask = tuple(np.split(mask.astype(np.int8), self.nvec[:1]))
        return super().sample(mask, probability)


@dataclass(frozen=True)
class Layout:
    """A tabular environment's sizes and settings: all that a learner may know before it plays.

    Get one with `Layout.read`, or with `read_layout`, which takes any kind of environment.

    Args:
        n_states: The number of states, S.
        n_actions: The number of actions, A.
        horizon: The number of steps H in an episode, or ``math.inf``.
        lookahead: The largest number of steps ℓ that a window shows.
        low: A lower bound on the model's rewards, at most 0. A replay's rewards may lie below it.
        high: An upper bound on the model's rewards, at least 0.
        protocol: ``"batched"`` or ``"rolling"``.
        feedback: ``"requested"``, or ``"full"`` if every request shows ℓ steps.
        fingerprint: A digest that tells problems apart, and reveals nothing about them.
        allowed: A boolean mask ``[S, A]``, or None if every action is always allowed.
        exact: False if a window is a forecast that can be wrong.
        period: With an infinite horizon, the steps P after which the problem repeats. Otherwise H.
        discount: With an infinite horizon, the discount per step. Otherwise 1, since the rewards
            include any discount.
        episode_length: The steps after which an episode terminates or is truncated.
        reveals: What a window shows: ``"both"``, ``"rewards"`` or ``"transitions"``.
        hidden: The probability that a noise group shows nothing at a step.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym import toolkit
        >>> layout = toolkit.Layout.read(gym.make("Lookahead/RiverSwim-v0"))
        >>> layout.n_states, layout.horizon, layout.values_shape
        (6, 20, (21, 6))
    """

    kind: ClassVar[str] = "table"
    has_vector_env: ClassVar[bool] = True

    n_states: int
    n_actions: int
    horizon: float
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
        if self.objective.is_finite:
            object.__setattr__(self, "period", self.horizon)
            object.__setattr__(self, "episode_length", self.horizon)

    @classmethod
    def read(cls, env: gym.Env | VectorEnv) -> Self:
        """Read the layout from an environment's spaces.

        Args:
            env: A ``Lookahead/...`` environment, single or vector. It may have wrappers that keep
                its spaces.

        Returns:
            The layout.
        """
        observations, actions = spaces_of(env)
        if not isinstance(observations, spaces.Dict) or set(KEYS) - observations.spaces.keys():
            raise other_observations(env)
        return cls.from_spaces(observations, actions)

    @classmethod
    def from_spaces(cls, observations: spaces.Dict, actions: spaces.Space | None) -> Self:
        """Read the layout from one environment's spaces.

        Args:
            observations: Its observation space.
            actions: Its action space.

        Returns:
            The layout.
        """
        parts: Mapping[str, Any] = observations.spaces
        lookahead, _, n_actions = parts["rewards"].shape
        batched = actions == spaces.MultiDiscrete([n_actions, lookahead + 1])
        if not batched and actions != spaces.Discrete(n_actions):
            raise other_actions(actions)
        box = parts["rewards"]
        low, high = getattr(box, "usual", None) or (box.low.min(), box.high.max())
        settings: dict[str, Any] = {"feedback": "requested", "fingerprint": None}
        settings |= {
            name: each
            for name, each in vars(parts["next_states"]).items()
            if name in _STORED_ON_SPACE
        }
        horizon = settings.pop("horizon", int(parts["step"].n) - 1)
        return cls(
            n_states=int(parts["state"].n),
            n_actions=n_actions,
            horizon=horizon,
            lookahead=lookahead,
            low=float(low),
            high=float(high),
            protocol="batched" if batched else "rolling",
            **settings,
        )

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> Self:
        """Read the layout from a saved agent.

        Args:
            saved: What `to_saved` gave.

        Returns:
            The layout.
        """
        return cls(**saved)

    def to_saved(self) -> tuple[int, dict[str, Any]]:
        """Describe the layout for a saved agent.

        Returns:
            The oldest version of that format which can hold the description, and the description.
        """
        names = [each.name for each in fields(self) if each.default is MISSING]
        if self.objective.is_finite and not self.partial:
            return 1, {name: getattr(self, name) for name in names}
        return 2, {name: getattr(self, name) for name in (*names, *_SAVED_SINCE_VERSION_2)}

    def differences(self, other: Self) -> list[str]:
        """Find what keeps an agent made for this layout from playing another.

        Args:
            other: The other layout.

        Returns:
            The names of the attributes that differ and matter.
        """
        names = ["protocol", "n_states", "n_actions", "horizon", "lookahead", "reveals", "hidden"]
        names += ["fingerprint"] if self.fingerprint and other.fingerprint else ["low", "high"]
        return differing(self, other, names)

    def with_scale_of(self, saved: Self) -> Self:
        """Take a saved agent's bounds on the rewards, since it must keep the scale that it learnt.

        Args:
            saved: The layout that the agent was made for.

        Returns:
            This layout with those bounds.
        """
        return replace(self, low=saved.low, high=saved.high)

    @staticmethod
    def is_of_copies(obs: Observation) -> bool:
        """Tell a vector environment's observation from a single one's.

        Args:
            obs: The observation.

        Returns:
            Whether it is a vector environment's.
        """
        return is_batch(obs)

    @property
    def shows_true_rewards(self) -> bool:
        """Whether a step pays the reward that its window showed."""
        return self.exact and self.reveals != "transitions"

    @cached_property
    def objective(self) -> Objective:
        """How rewards are summed. It is for the library's own use, and may change."""
        return make_objective(self.horizon, self.period, self.discount)

    @property
    def endless(self) -> bool:
        """Whether the horizon is infinite."""
        return not self.objective.is_finite

    @cached_property
    def partial(self) -> bool:
        """Whether windows are partial, which is so if `reveals` or `hidden` is set."""
        return self.reveals != "both" or self.hidden > 0

    @property
    def sight(self) -> dict[str, Any]:
        """`reveals` and `hidden` as keywords for a planner. It is empty if windows are whole."""
        return {"reveals": self.reveals, "hidden": self.hidden} if self.partial else {}

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The shape (ℓ, W, A) of a window's rewards."""
        return window_shape(self.n_states, self.n_actions, self.lookahead, self.partial)

    @cached_property
    def values_shape(self) -> tuple[int, int]:
        """The shape of a value table: ``[H+1, S]``, or ``[P, S]`` with an infinite horizon."""
        return self.objective.value_rows, self.n_states

    @cached_property
    def _last_step(self) -> int:
        return self.objective.value_rows - 1

    def check_finite(self, who: str) -> None:
        """Raise a `ValueError` if the horizon is infinite.

        Args:
            who: The name of the agent or function that needs a finite horizon.
        """
        advice = "pass horizon= to gym.make, or use ModelLearner or SB3Agent, which need none"
        self.objective.require_finite(who, advice)

    def check_whole(self, who: str) -> None:
        """Raise a `ValueError` if windows are partial.

        Args:
            who: The name of the agent or function that needs whole windows.
        """
        if self.partial:
            raise ValueError(
                f"{who} needs whole windows, and this environment has reveals={self.reveals!r} and "
                f"hidden={self.hidden:g}; {PARTIAL_WINDOW_AGENTS}"
            )

    def action_space(self) -> spaces.Space:
        """Build the environment's action space.

        Returns:
            ``Discrete(A)`` under the rolling protocol, and otherwise ``MultiDiscrete([A, ℓ + 1])``.
        """
        if self.protocol == "rolling":
            return spaces.Discrete(self.n_actions)
        kind = spaces.MultiDiscrete if self.allowed is None else MaskedPairs
        return kind([self.n_actions, self.lookahead + 1])

    def observation_space(self, bounded: bool = True) -> spaces.Dict:
        """Build the environment's observation space.

        Args:
            bounded: Whether `low` and `high` bound the rewards. A replay's are not bounded, since
                bounds that fitted them would reveal something about the held-out data.

        Returns:
            The ``Dict`` space.
        """
        low, high = (self.low, self.high) if bounded else (-limits.MOST_REWARD, limits.MOST_REWARD)
        space = spaces.Dict(
            state=spaces.Discrete(self.n_states),
            step=spaces.Discrete(self._last_step + 1),
            remaining=spaces.Discrete(self.lookahead + 1),
            states=spaces.Box(-1, self.n_states - 1, self.shape[:2], np.int32),
            rewards=spaces.Box(low, high, self.shape, np.float64),
            next_states=spaces.Box(-1, self.n_states - 1, self.shape, np.int32),
        )
        # These settings cannot be inferred from shapes. They are stored on a subspace, which
        # survives when a wrapper rebuilds the Dict.
        vars(space["next_states"]).update({name: getattr(self, name) for name in _STORED_ON_SPACE})
        if self.hidden:
            space["known"] = spaces.MultiBinary(self.shape)
        if not bounded:
            vars(space["rewards"])["usual"] = self.low, self.high
        return space

    def allowed_move(self, s: int | np.ndarray, move: int | np.ndarray) -> Any:
        """Replace a forbidden action by the one that the environment plays in its place.

        Args:
            s: A state, or an array of states.
            move: An action, or an array of one for each state.

        Returns:
            `move` where it is allowed, and elsewhere the state's first allowed action.
        """
        if self.allowed is None:
            return move
        played = np.where(self.allowed[s, move], move, self.allowed[s].argmax(axis=-1))
        return played if played.ndim else int(played)

    def action_mask(self, s: int | np.ndarray) -> np.ndarray:
        """Build the action mask, in the form that sb3-contrib reads.

        Args:
            s: A state, or an array of states.

        Returns:
            For each state, A booleans for the actions. The batched protocol adds ℓ + 1 for the
            requests.
        """
        requests = self.lookahead + 1 if self.protocol == "batched" else 0
        mask = np.ones((*np.shape(s), self.n_actions + requests), bool)
        if self.allowed is not None:
            mask[..., : self.n_actions] = self.allowed[s]
        return mask

    def action(self, action: Action) -> tuple[int, int]:
        """Check an element of the action space, and split it.

        Args:
            action: A pair under the batched protocol, and one number under the rolling one.

        Returns:
            The MDP's action and the number of steps requested, which is 0 when rolling.
        """
        return checks.action(action, self.n_actions, self.lookahead, self.protocol)

    def position(self, obs: Observation) -> tuple[int, int, int]:
        """Check and read where an observation is.

        Args:
            obs: One environment's observation.

        Returns:
            Its ``step``, ``state`` and ``remaining``.
        """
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
        """Check and read where each copy of a vector environment is.

        Args:
            obs: The observation of N copies.

        Returns:
            Its ``step``, ``state`` and ``remaining``, as three arrays ``[N]``.
        """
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
            raise ValueError("step, state and remaining must hold one number per environment")
        if (h + remaining > self.horizon).any():
            raise ValueError("the observations' remaining must not reach past the horizon")
        return h, s, remaining

    def of_copies(self, obs: Observation) -> tuple[np.ndarray, np.ndarray, np.ndarray, Window]:
        """Read an observation as a batch, even if it is of one environment.

        Args:
            obs: The observation of one environment or of N copies.

        Returns:
            The three arrays of `positions`, and the windows.
        """
        if is_batch(obs):
            h, s, remaining = self.positions(obs)
            return h, s, remaining, self.window(obs, h.shape)
        h, s, remaining = np.array(self.position(obs), np.int32)[:, None]
        return h, s, remaining, self.window(obs).alone()

    def window(self, obs: Observation, batch: tuple[int, ...] = ()) -> Window:
        """Check the shapes of an observation's window, and convert it to the kernels' types.

        Args:
            obs: An observation.
            batch: ``(N,)`` if it is of N copies.

        Returns:
            The named tuple ``(states, rewards, next_states)``. If only rewards are revealed, a next
            state is 0 where its reward is shown, and −1 elsewhere.
        """
        return Window(*self.window_parts(obs, batch))

    def window_parts(
        self, obs: Observation, batch: tuple[int, ...] = ()
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Read a window as `window` does, but more quickly.

        Args:
            obs: An observation.
            batch: ``(N,)`` if it is of N copies.

        Returns:
            The plain tuple ``(states, rewards, next_states)``.
        """
        shape = batch + self.shape
        parts = read_window(obs, shape, self.n_states)
        if self.reveals != "rewards":
            return parts
        states, rewards, _ = parts
        known = obs["known"] if self.hidden else np.broadcast_to(states[..., None] >= 0, shape)
        known = checks.index_array("the observation's known", known, 0, 1).reshape(shape)
        return states, rewards, known - 1


def read_window(
    obs: Observation, shape: tuple[int, ...], n_states: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An observation's states, rewards and next states, in the kernels' types and this shape."""
    try:
        states, rewards, next_states = obs["states"], obs["rewards"], obs["next_states"]
    except KeyError:
        raise not_an_observation(obs) from None
    if not (
        type(states) is type(rewards) is type(next_states) is np.ndarray
        and states.dtype is next_states.dtype is _INT32
        and rewards.dtype is _FLOAT64
    ):
        last = n_states - 1
        states = checks.index_array("the observation's states", states, -1, last)
        rewards = checks.float_array("the observation's rewards", rewards).copy()
        next_states = checks.index_array("the observation's next_states", next_states, -1, last)
    if rewards.shape != shape or next_states.shape != shape or states.shape != shape[:-1]:
        raise ValueError(
            f"the observation's window has shapes {states.shape}, {rewards.shape} and "
            f"{next_states.shape}, not {shape[:-1]}, {shape} and {shape}"
        )
    return states, rewards, next_states


def is_batch(obs: Observation) -> bool:
    """Whether an observation is a vector environment's."""
    try:
        states = obs["states"]
    except (KeyError, TypeError, IndexError):
        raise not_an_observation(obs) from None
    return (states.ndim if type(states) is np.ndarray else np.ndim(states)) > 2


def not_an_observation(obs: object) -> ValueError:
    found = type(obs).__name__
    if isinstance(obs, Mapping):
        found = f"one with {', '.join(map(str, obs))}"
    return ValueError(f"an observation is a dict with the keys {', '.join(KEYS)}, not {found}")


def other_observations(env: object) -> ValueError:
    return ValueError(
        f"{env} does not have a Lookahead environment's observations; make one with "
        'gym.make("Lookahead/...") and leave its spaces unwrapped. Any other environment gets '
        "lookahead from wrappers.AddLookahead, for the searches and TreePPO"
    )


def other_actions(actions: spaces.Space | None) -> ValueError:
    return ValueError(
        f"this does not have a Lookahead environment's actions, but {actions}; pass it without "
        "the wrapper that changes them"
    )
