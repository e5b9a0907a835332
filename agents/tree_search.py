import gymnasium as gym
import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.agents.base import Agent
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.simulators.best_paths import is_as_good
from lookahead_gym.toolkit.trees import ValueFunction, allowed_now, paths_in


class TreeSearch(Agent):
    """Follows the best path through the tree of an `AddLookahead` environment.

    Under the rolling protocol this is MPC. Under the batched one it always requests ℓ steps, which
    is fixed batching. A tie goes to a path that does not terminate, and then to a random one.
    With ``masks=True`` it plays only allowed actions.

    Args:
        env: A `wrappers.AddLookahead` environment, under either protocol.
        value: A function from a batch of inner observations to their values, which are added where
            a path ends. By default they are 0.
        discount: The discount per step.
        seed: The seed of its tie-breaking, and of the episodes that `learn` plays.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.agents import TreeSearch
        >>> from lookahead_gym.wrappers import AddLookahead
        >>> env = AddLookahead(gym.make("CliffWalking-v1"), lookahead=1, protocol="rolling")
        >>> agent = TreeSearch(env, value=lambda squares: -squares, seed=0)
        >>> agent.act(env.reset(seed=0)[0])  # up, to the square with the lowest number
        0
    """

    protocols = ("batched", "rolling")
    env_kinds = ("tree",)

    def __init__(
        self,
        env: gym.Env,
        value: ValueFunction | None = None,
        discount: float = 0.99,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed)
        if value is not None and not callable(value):
            raise ValueError(f"value must be a function of a batch of observations, not {value!r}")
        self._value = value
        self._discount = checks.number("discount", discount, 0, 1)
        self._rng = np.random.default_rng(self.seed)
        self.saved_arguments = {"value": value, "discount": self._discount}

    def act(self, obs: Observation) -> np.ndarray | int:
        lookahead = self._layout.lookahead
        allowed = allowed_now(obs)
        if self.protocol == "batched" and lookahead and not obs["remaining"]:
            return np.array([allowed.argmax(), lookahead])
        values, survived = paths_in(obs, self._value, self._discount)
        survived = np.where(allowed & is_as_good(values, values[allowed].max()), survived, -1)
        best = np.flatnonzero(survived == survived.max())
        action = int(best[self._rng.integers(len(best))])
        return np.array([action, 0]) if self.protocol == "batched" else action
