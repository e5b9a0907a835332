"""Every use of Stable-Baselines3's private parts, behind hooks of our own.

`tests/base/test_internals.py` names one that has changed.
"""

from typing import Any, ClassVar

from stable_baselines3 import DQN, PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices


class HookedPolicy(ActorCriticPolicy):
    """A policy that makes networks, and takes arguments, besides SB3's."""

    def _make_networks(self, lr_schedule: Schedule) -> None:
        """Make the networks and their optimiser. By default they are SB3's."""
        super()._build(lr_schedule)

    def _changed_arguments(self) -> dict[str, Any]:
        """The constructor's arguments that SB3 would not save, or not as they were given."""
        return {}

    def _build(self, lr_schedule: Schedule) -> None:
        self._make_networks(lr_schedule)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._changed_arguments()


class HookedPPO(PPO):
    """PPO with more to set up and to save."""

    _not_saved: ClassVar[tuple[str, ...]] = ()  # attributes
    _more_optimizers: ClassVar[tuple[str, ...]] = ()  # whose states are saved, by dotted name

    def _set_up(self) -> None:
        """Make the policy and the buffers, for a new model and for a loaded one."""
        super()._setup_model()

    def _before_learning(self) -> None:
        """Called at the start of each `learn`."""

    def _setup_model(self) -> None:
        self._set_up()

    def _setup_learn(self, *args: Any, **kwargs: Any) -> Any:
        self._before_learning()
        return super()._setup_learn(*args, **kwargs)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), *self._not_saved]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        state_dicts, variables = super()._get_torch_save_params()
        return [*state_dicts, *self._more_optimizers], variables


class HookedVecEnv(VecEnv):
    """A `VecEnv` that can read what `seed` and `set_options` have left for the next reset."""

    def _for_next_reset(self) -> tuple[list[int | None], list[dict[str, Any]]]:
        """Each copy's seed, and its options."""
        return self._seeds, self._options

    def _note_reset(self) -> None:
        self._reset_seeds()
        self._reset_options()

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        return list(self._get_indices(indices))


def count_step(model: DQN) -> None:
    """Tell DQN of one step of its copies, so that it updates its target network when due."""
    model._on_step()
