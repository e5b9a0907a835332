"""`AddLookahead`: the two protocols, around any Gymnasium environment."""

import secrets
from typing import Any

import gymnasium as gym
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from lookahead_gym._base import checks, limits
from lookahead_gym.model.env_layout import PROTOCOLS, ShowsLookahead
from lookahead_gym.simulators.layout import TreeLayout
from lookahead_gym.simulators.lookahead import after_a_trial
from lookahead_gym.simulators.recorders import check_wrappers, layers


class AddLookahead(ShowsLookahead, gym.Wrapper, RecordConstructorArgs):
    """Shows what every sequence of the next ℓ actions would really lead to, in any environment.

    It steps copies of the environment. Each reset and each step has its own random stream, which
    all branches share. What is shown is therefore exactly what happens, and later steps' draws are
    independent of it. Every real step is checked against the tree.

    With A actions and W = A^(ℓ−1), the observation is a dict:

    - ``observation``: the inner environment's.
    - ``remaining``: the number of visible steps.
    - ``rewards``, ``terminated``, ``truncated``: ``[ℓ, W, A]``. Entry (b, w, a) is for the action a
      after the sequence w of b actions, and leads to row (b + 1, w·A + a).
    - ``next_observations``: ``[ℓ, W, A, ...]``, for each part of the inner observation.

    An entry that is not visible has reward 0, false flags and the current observation. Below the
    end of an episode, rewards are 0 and the rest repeats. `reset` takes the option ``episode``,
    which picks one of the seed's episodes, and passes any other option on.

    Args:
        env: An environment with ``Discrete`` actions, whose observations are a ``Box``,
            ``Discrete``, ``MultiDiscrete`` or ``MultiBinary``, or a ``Tuple`` or ``Dict`` of those.
        lookahead: The largest number of steps ℓ that are shown. At 0 nothing is, which is the
            control in an experiment. A^ℓ may be at most 20,000.
        protocol: ``"rolling"`` always shows ℓ steps. Under ``"batched"``, an action is a pair (a,
            B). Between batches, B ≥ 1 requests B steps and takes no time; otherwise a is played.
        lookahead_cost: What a request pays for each step, in units of reward. A rolling window is
            free.

    Raises:
        ValueError: If the environment cannot be copied, or has randomness that cannot be
            controlled. A short trial on a copy finds most such faults at once.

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
    ) -> None:
        RecordConstructorArgs.__init__(
            self, lookahead=lookahead, protocol=protocol, lookahead_cost=lookahead_cost
        )
        _check_kind(env)
        gym.Wrapper.__init__(self, env)
        self.lookahead = checks.integer("lookahead", lookahead, 0, limits.MOST_LOOKAHEAD)
        self.protocol = checks.choice("protocol", protocol, PROTOCOLS)
        self.lookahead_cost = checks.number("lookahead_cost", lookahead_cost, 0, limits.MOST_REWARD)
        n_actions = int(env.action_space.n)  # type: ignore[attr-defined]
        self._layout = TreeLayout(n_actions, self.lookahead, self.protocol, env.observation_space)
        self._layout.check_size()
        self.action_space = self._layout.action_space()
        self.observation_space = self._layout.observation_space()
        check_wrappers(env)
        self._foreseen = after_a_trial(env, self._layout)
        self._seed = secrets.randbits(63)
        self._episode = 0
        self._latest: tuple[Any, dict[str, Any]] | None = None  # None outside an episode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        self._latest = None
        if seed is not None:
            seed = self._seed = checks.integer("seed", seed)
            self._episode = 0
        if options and "episode" in options:
            options = dict(options)
            self._episode = checks.integer("the episode to reset to", options.pop("episode"))
            options = options or None
        if seed is not None and self._episode:  # the environment's own seeding is for episode 0
            self._foreseen.reset((seed, 0), seed, options)
            seed = None
        obs, info = self._foreseen.reset((self._seed, self._episode), seed, options)
        self._episode += 1
        return self._shown(obs, info), info

    def step(self, action: Any) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        if self._latest is None:
            raise gym.error.ResetNeeded("no episode is in progress; call reset() before step()")
        inner_action, request = self._layout.action(action)
        obs, info = self._latest
        self._latest = None  # until this step has succeeded
        if request and not self._foreseen.tree.levels:
            self._foreseen.look(request)
            reward = 0.0 - self.lookahead_cost * request  # and not -0.0, if it is free
            return self._shown(obs, info), reward, False, False, dict(info)
        obs, reward, terminated, truncated, info = self._foreseen.step(inner_action)
        if not (terminated or truncated):
            return self._shown(obs, info), float(reward), False, False, info
        self._foreseen.tree.plant(None)
        last = self._foreseen.tree.observation(obs)
        return last, float(reward), bool(terminated), bool(truncated), info

    def _shown(self, obs: Any, info: dict[str, Any]) -> dict[str, Any]:
        if self.protocol == "rolling":
            self._foreseen.look(self.lookahead)
        self._latest = obs, info
        return self._foreseen.tree.observation(obs)


def _check_kind(env: object) -> None:
    if not isinstance(env, gym.Env):
        raise ValueError(
            f"AddLookahead takes one environment from gym.make, not a {type(env).__name__}; for "
            "many copies, pass it among the wrappers of gym.make_vec"
        )
    if any(isinstance(layer, ShowsLookahead) for layer in layers(env)):
        raise ValueError(f"{env} has lookahead already; pass lookahead= where it is made")
    if isinstance(env.action_space, spaces.Box):
        raise ValueError(
            "AddLookahead tries every action, and these are continuous; wrap the environment in "
            "gymnasium.wrappers.DiscretizeAction first"
        )
    if not isinstance(env.action_space, spaces.Discrete):
        raise ValueError(
            f"AddLookahead needs Discrete actions, not {env.action_space}; number them with "
            "gymnasium.wrappers.TransformAction"
        )
