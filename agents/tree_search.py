import gymnasium as gym
import numpy as np

from lookahead_gym.agents._search import SearchAgent
from lookahead_gym.model.env_layout import Observation
from lookahead_gym.toolkit.trees import ValueFunction, allowed_now, paths_in


class TreeSearch(SearchAgent):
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

    env_kinds = ("tree",)

    def __init__(
        self,
        env: gym.Env,
        value: ValueFunction | None = None,
        discount: float = 0.99,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, value, discount, seed)
        self._value_as_given = value

    def _choose(self, obs: Observation) -> int:
        values, survived = paths_in(obs, self._value_as_given, self._discount)
        actions = np.flatnonzero(allowed_now(obs))
        return int(actions[self._best(values[actions], survived[actions].astype(np.int64))])

    def _unplayed_action(self, obs: Observation) -> int:
        return int(allowed_now(obs).argmax())
