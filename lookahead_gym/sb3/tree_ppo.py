"""`TreePPO`: PPO that plans through the tree of an `AddLookahead` environment."""

import warnings
from typing import Any, ClassVar

import numpy as np
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, Schedule
from stable_baselines3.common.utils import update_learning_rate

from lookahead_gym._base import checks, limits
from lookahead_gym.sb3.internals import HookedPPO
from lookahead_gym.sb3.tree_buffers import TreeRolloutBuffer, WindowReplay, bytes_needed
from lookahead_gym.sb3.tree_policy import TreePolicy, check_spaces
from lookahead_gym.simulators.layout import is_a_forecast

_PLANNED_AT_ONCE = 256  # windows


class TreePPO(HookedPPO):
    """PPO with a policy that plans through the tree of an `AddLookahead` environment.

    A network values the tree's leaves, and is trained on a replay of windows towards the paper's
    Bellman equation. An action's logit is an ordinary network's output, plus learnt multiples of
    its best path's scores. So it starts out as plain search, and can learn to ignore poor values.
    Under the batched protocol it also learns how far to look. With nothing visible it is PPO.
    With ``masks=True`` it plays only allowed actions.

    Rewards need no scaling. `policy_kwargs` are PPO's, and a features extractor is given the inner
    observation.

    Args:
        policy: ``"MultiInputPolicy"``.
        env: ``for_sb3(AddLookahead(...), windows=True)``, or an SB3 vector environment of those.
        learning_rate: PPO's learning rate, or a schedule.
        n_steps: The steps of each copy between updates.
        batch_size: The steps in each of PPO's minibatches.
        n_epochs: PPO's passes over each rollout.
        gamma: The discount per step. A request takes no time, and is not discounted.
        buffer_size: The most windows that the replay holds. It also stays under a gigabyte.
        leaf_learning_rate: The learning rate of the leaves' network.
        leaf_batch_size: The windows in each of its minibatches.
        leaf_updates: Its gradient steps for each step of the environment. The default keeps
            training under twice PPO's time. More can learn in fewer steps.
        **kwargs: PPO's other keywords, such as ``seed``, ``ent_coef`` and ``tensorboard_log``.

    Example:
        >>> import gymnasium as gym
        >>> from lookahead_gym.sb3 import TreePPO
        >>> from lookahead_gym.wrappers import AddLookahead, for_sb3
        >>> env = for_sb3(AddLookahead(gym.make("CartPole-v1"), 2, "rolling"), windows=True)
        >>> model = TreePPO("MultiInputPolicy", env, seed=0).learn(256)
        >>> model.predict(env.reset(seed=0)[0])[0] in env.action_space
        True
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = dict.fromkeys(
        ("MultiInputPolicy", "MlpPolicy", "CnnPolicy"), TreePolicy
    )
    policy: TreePolicy
    rollout_buffer: TreeRolloutBuffer
    _not_saved = ("replay",)
    _more_optimizers = ("policy.leaf_optimizer",)

    def __init__(
        self,
        policy: str | type[TreePolicy],
        env: GymEnv,
        learning_rate: float | Schedule = 5e-4,
        n_steps: int = 256,
        batch_size: int = 64,
        n_epochs: int = 4,
        gamma: float = 0.99,
        *,
        buffer_size: int = 50_000,
        leaf_learning_rate: float = 1e-3,
        leaf_batch_size: int = 32,
        leaf_updates: float = 0.125,
        **kwargs: Any,
    ) -> None:
        self.buffer_size = checks.integer("buffer_size", buffer_size, 1)
        self.leaf_learning_rate = checks.number("leaf_learning_rate", leaf_learning_rate, 0)
        self.leaf_batch_size = checks.integer("leaf_batch_size", leaf_batch_size, 1)
        self.leaf_updates = checks.number("leaf_updates", leaf_updates, 0)
        kwargs["rollout_buffer_class"] = kwargs.get("rollout_buffer_class") or TreeRolloutBuffer
        super().__init__(policy, env, learning_rate, n_steps, batch_size, n_epochs, gamma, **kwargs)

    def _set_up(self) -> None:
        check_spaces(self.observation_space, self.action_space)
        if self.env is not None:  # a model that is loaded only to play never fills its buffers
            steps = self.n_steps * self.n_envs
            limits.check_memory(
                bytes_needed(self.observation_space, steps, self.buffer_size),
                f"TreePPO's rollout of {steps:,} trees",
                "use a smaller n_steps or n_envs, or a shorter lookahead",
            )
        super()._set_up()
        self.policy.leaves.discount.fill_(self.gamma)
        # Not `replay_buffer`, since SB3's callbacks take that name to mean an off-policy algorithm.
        self.replay = WindowReplay(self.observation_space, self.buffer_size)  # type: ignore[arg-type]

    def _before_learning(self) -> None:
        normaliser = self.get_vec_normalize_env()
        if normaliser and (normaliser.norm_obs or normaliser.norm_reward):
            raise ValueError(
                "TreePPO scales rewards and observations itself, and VecNormalize would make them "
                "disagree with the tree; remove VecNormalize"
            )
        self.policy.leaves.discount.fill_(self.gamma)

    def train(self) -> None:
        """Update the policy on the latest rollout, and then the leaves' network on the replay."""
        rollout = self.rollout_buffer
        assert self.env is not None
        if not is_a_forecast(self.env.observation_space):
            self._check_rewards(rollout)
        self._note_cost(rollout)
        windows = {key: _in_line(each) for key, each in rollout.observations.items()}
        plan = self._plan(windows)
        is_new = self._is_a_new_window(rollout)
        self.replay.add({key: each[is_new] for key, each in windows.items()})

        sizes = (
            np.sqrt(np.mean(rollout.returns.astype(float) ** 2)),
            np.abs(windows["rewards"]).mean() if is_new.any() else 0,
        )
        self.policy.raise_unit(float(max(sizes)))
        self._train_policy(rollout, plan)
        self.policy.widen_inputs(self.policy.nodes(windows, 0))
        if len(self.replay):
            self._train_leaves(round(self.leaf_updates * len(is_new)))

    def _train_policy(self, rollout: TreeRolloutBuffer, plan: dict[str, np.ndarray]) -> None:
        """PPO's own update, on the plans in place of the trees, and with values in their unit."""
        needed = rollout.observations.keys() & {"observation", "remaining", "allowed"}
        kept = {key: rollout.observations[key] for key in needed}
        shape = rollout.rewards.shape
        rollout.observations = kept | {
            key: each.reshape(*shape, *each.shape[1:]) for key, each in plan.items()
        }
        unit = self.policy.leaves.unit.item()
        rollout.advantages /= unit
        vf_coef = self.vf_coef
        self.vf_coef = vf_coef / unit**2
        try:
            super().train()
        finally:
            self.vf_coef = vf_coef

    def _train_leaves(self, updates: int) -> None:
        policy = self.policy
        update_learning_rate(policy.leaf_optimizer, self.leaf_learning_rate)
        losses = []
        for _ in range(updates):
            windows = self.replay.sample(self.leaf_batch_size)
            lengths = windows["remaining"][:, 0]
            depth = int(lengths[0])
            if self.action_space.shape:  # batched: a window is a sample of each shorter one too
                depth = np.random.randint(1, depth + 1)  # noqa: NPY002
                windows = {key: each[lengths >= depth] for key, each in windows.items()}
            nodes = [policy.nodes(windows, steps) for steps in range(depth + 1)]
            loss = policy.leaves.loss(
                nodes, windows["rewards"], windows["terminated"], windows["truncated"]
            )
            policy.leaf_optimizer.zero_grad()
            loss.backward()
            policy.leaf_optimizer.step()
            policy.leaves.move_target()
            losses.append(loss.item())
        if losses:
            policy.leaves.error.fill_(float(np.sqrt(np.mean(losses))) * policy.leaves.unit.item())
            self.logger.record("train/leaf_error", policy.leaves.error.item())
        multiples = policy.multiples().tolist()
        for name, multiple in zip(("value", "reward", "survival"), multiples, strict=False):
            self.logger.record(f"train/{name}_multiple", multiple)

    def _plan(self, windows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        self.policy.set_training_mode(False)
        parts = [
            self.policy.plan(
                {key: each[first : first + _PLANNED_AT_ONCE] for key, each in windows.items()}
            )
            for first in range(0, len(windows["remaining"]), _PLANNED_AT_ONCE)
        ]
        return {key: np.concatenate([each[key] for each in parts]) for key in parts[0]}

    def _is_a_new_window(self, rollout: TreeRolloutBuffer) -> np.ndarray:
        """The rest of a batch is not new. It was chosen for being good, so it is no fair sample."""
        is_new = rollout.observations["remaining"][..., 0] > 0
        if self.action_space.shape:
            is_new[0] = False
            is_new[1:] &= (rollout.requests()[:-1] > 0) & (rollout.episode_starts[1:] == 0)
        return is_new.ravel()

    def _note_cost(self, rollout: TreeRolloutBuffer) -> None:
        """A request near a time limit pays for fewer steps, so the highest rate is the true one."""
        requests = rollout.requests()[:-1]
        is_a_sample = (requests > 0) & (rollout.episode_starts[1:] == 0)
        if is_a_sample.any():
            costs = -rollout.rewards[:-1][is_a_sample] / requests[is_a_sample]
            self.policy.leaves.cost.fill_(float(costs.max()))

    def _check_rewards(self, rollout: TreeRolloutBuffer) -> None:
        """A step that may have been truncated is left out: SB3 adds a value to its reward."""
        windows = rollout.observations
        is_visible = windows["remaining"][..., 0] > 0
        if not is_visible.any():
            return
        steps, copies = np.nonzero(is_visible)
        actions = rollout.actions[steps, copies, 0].astype(int)
        goes_on = np.zeros_like(is_visible)
        goes_on[:-1] = rollout.episode_starts[1:] == 0
        terminates = windows["terminated"][steps, copies, 0, 0, actions].astype(bool)
        shown = windows["rewards"][steps, copies, 0, 0, actions]
        differs = ~np.isclose(rollout.rewards[is_visible], shown, rtol=1e-5, atol=1e-30)
        if (differs & goes_on[is_visible]).any():
            raise ValueError(
                "the rewards that are paid differ from those that the tree shows; put a wrapper "
                "that changes rewards inside AddLookahead"
            )
        if (differs & terminates).any():
            warnings.warn(
                "an episode's last step is not worth what the tree shows; put a wrapper that "
                "changes rewards, or turns a termination into a truncation, inside AddLookahead",
                stacklevel=2,
            )


def _in_line(array: np.ndarray) -> np.ndarray:
    """Merge the axes of the steps and the copies."""
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])
