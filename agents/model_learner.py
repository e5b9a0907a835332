from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.agents._model import trust
from lookahead_gym.agents._model.counts import Counts
from lookahead_gym.agents._model.eras import find_eras
from lookahead_gym.agents._model.groups import find_groups
from lookahead_gym.agents._model.policy import ModelPolicy
from lookahead_gym.agents._model.tables import Hope, Structure, estimate
from lookahead_gym.agents.base import Agent, section
from lookahead_gym.model.layout import Layout, Observation
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.planning import Plan
from lookahead_gym.planning.planners import SAMPLES, adaptive_choices
from lookahead_gym.planning.sampled.replicates import sampled_plan

_GROWTH = 1.15  # of the episodes, between plans that nothing new has called for
_RETHINKING = 1.5  # of the episodes, between searches for structure
_BY_STEP = 2.0  # as `bonus_scale`, for a step at which a state has not been seen
_SAMPLES_AN_EPISODE = 32  # that a plan is likely to serve
_PLAN_WORK = 2e8  # the most for one plan, in cells times steps times samples
_TAIL_SAMPLES = 32, 256  # while training, and for `predict`
_PLAN_TABLES = ("values", "batch_lengths", "blind_actions", "q_values")


class ModelLearner(Agent):
    """Learns the model from every row of every window, and plans in it optimistically.

    It finds out which steps are alike, which cells share a draw, what lookahead costs and how
    often a forecast is wrong. It plays either protocol. The paper's theorem does not cover it.

    Args:
        bonus_scale: a cell seen n times in k episodes pays (k/n)^0.4/n more, times this and the
            rewards' range over the horizon. One never seen pays the most that any can.
        patience: once time has been seen to matter, or else after this many episodes for each
            step and state, it also tries the steps at which it has not seen a state.
    """

    protocols = ("batched", "rolling")

    def __init__(
        self,
        env: gym.Env,
        bonus_scale: float = 1.0,
        patience: float = 100.0,
        *,
        seed: int | None = None,
    ) -> None:
        self.protocol = Layout.read(env).protocol
        super().__init__(env, seed)
        layout = self._layout
        self._bonus_scale = checks.number("bonus_scale", bonus_scale, 0, 1e6)
        self._patience = checks.number("patience", patience, 0)
        self.saved_arguments = {"bonus_scale": self._bonus_scale, "patience": self._patience}
        self._counts = Counts(layout)
        self._evidence = np.zeros((2, layout.lookahead))  # of forecasts' errors
        self._cost = 0.0
        self._planned_at = self._thought_at = 0
        self._mid_episode = False
        self._greedy: ModelPolicy | None = None
        self._policy: ModelPolicy
        self._rethink()
        self._replan()

    @property
    def mdp(self) -> TabularMDP:
        """What it has learnt. A cell never seen stays put and pays the least that any can."""
        return self._greedy_policy().mdp

    @property
    def forecast_error(self) -> tuple[float, ...]:
        """What it has learnt of that, for each lead."""
        return tuple(trust.learnt_errors(self._evidence).tolist())

    def act(self, obs: Observation) -> Any:
        if self._mid_episode and self._starts(obs):
            self._finish_episode()
        return self._policy.act(obs)

    def observe(
        self, obs: Observation, action: Any, reward: float, next_obs: Observation, terminated: bool
    ) -> None:
        layout, counts = self._layout, self._counts
        h, s, left = layout.position(obs)
        if h == 0 and self._starts(obs):
            if self._mid_episode:  # the last episode was abandoned
                self._finish_episode()
            self._mid_episode = True
            counts.tally.starts[s] += 1
            if left:
                counts.add_window(layout.window(obs), 0, self.episodes + 1)
        if left:
            self._paid.check(obs, action, reward)
        if h < layout.horizon and (not left or self.protocol == "rolling" or not layout.exact):
            self._record(obs, action, checks.number("the reward", reward), next_obs)
        if terminated:
            self._finish_episode()
        elif self._unseen and (left == 0 or self.protocol == "rolling") and self._has_found_more():
            self._replan()

    def predict_one(self, obs: Observation) -> Any:
        return self._greedy_policy().act(obs)

    def saved_arrays(self) -> dict[str, Any]:
        # The plan and its model are stored too: between replans they are older than the counts.
        policy = self._policy
        model = tables_of(policy.mdp).arguments()
        return {
            **self._counts.tally._asdict(),
            **self._structure._asdict(),
            **{f"plan.{name}": getattr(policy.plan, name) for name in _PLAN_TABLES},
            **{f"model.{key}": each for key, each in model.items() if type(each) is np.ndarray},
            "errors": policy.errors,
            "evidence": self._evidence,
            "planned_on": self._planned_on,
            "progress": np.array(
                [self._planned_at, self._thought_at, self._mid_episode, self._cost]
            ),
        }

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        layout, fresh = self._layout, self._policy.plan
        self._counts.restore(arrays)
        cells, outcomes = self._counts.tally.targets.shape
        eras = checks.index_array("eras", arrays["eras"], 0, layout.horizon - 1)
        self._structure = Structure(
            eras.reshape(layout.horizon, cells),
            checks.index_array("groups", arrays["groups"], 0, cells - 1).reshape(cells),
            arrays["places"].astype(float).reshape(cells, -1)[:, :outcomes],
        )
        self._time_matters = bool(self._structure.eras.any())
        *counters, self._cost = checks.float_array("progress", arrays["progress"]).tolist()
        self._planned_at, self._thought_at, mid_episode = map(int, counters)
        self._mid_episode = bool(mid_episode)
        self._evidence[:], self._planned_on[:] = arrays["evidence"], arrays["planned_on"]
        self._unseen = int(np.count_nonzero(self._planned_on[:-1] == 0))
        for name in _PLAN_TABLES:
            getattr(fresh, name)[...] = arrays[f"plan.{name}"]
        model: Any = section(arrays, "model.")
        mdp = TabularMDP(**model, horizon=layout.horizon)
        if (mdp.n_states, mdp.n_actions) != (layout.n_states, layout.n_actions):
            raise ValueError("its model is of another size")
        self._policy = ModelPolicy(
            layout, mdp, fresh, arrays["errors"].reshape(layout.lookahead), _TAIL_SAMPLES[0]
        )

    def _predict_many(self, obs: Observation) -> np.ndarray:
        return self._greedy_policy().act(obs) if self._is_ours else super()._predict_many(obs)

    def _starts(self, obs: Observation) -> bool:
        return obs["step"] == 0 and (self.protocol == "rolling" or obs["remaining"] == 0)

    def _record(self, obs: Observation, action: Any, reward: float, next_obs: Observation) -> None:
        layout, counts, stamp = self._layout, self._counts, self.episodes + 1
        h, s, left = layout.position(obs)
        next_h, target, shown = layout.position(next_obs)
        self._greedy = None
        if next_h == h:
            self._cost = max(0.0, -reward / max(shown, 1))
        elif not left:
            counts.add_move(
                h, s, layout.allowed_move(s, layout.action(action)[0]), target, reward, stamp
            )
        elif not layout.exact:
            move = layout.action(action)[0], target, reward
            windows = layout.window(obs), layout.window(next_obs)
            trust.compare(counts.tally, self._structure.eras, *windows, h, move, self._evidence)
        if shown:
            counts.add_window(layout.window(next_obs), next_h, stamp)

    def _finish_episode(self) -> None:
        self._mid_episode, self._greedy = False, None
        self.episodes += 1
        if self.episodes >= _RETHINKING * self._thought_at:
            self._rethink()
            self._replan()
        elif self.episodes >= _GROWTH * self._planned_at or self._knows_more():
            self._replan()

    def _has_found_more(self) -> bool:
        """Whether the plan is still heading for states that have now been seen."""
        return int(np.count_nonzero(self._counts.tally.targets[:, 0] < 0)) < self._unseen

    def _knows_more(self) -> bool:
        """Whether the plan was hopeful about something that has since been seen, or seen half as
        often again."""
        samples, places = self._samples(), self._planned_on[-1]
        return bool((samples[:-1] > 1.5 * self._planned_on[:-1]).any() or 0 < places < samples[-1])

    def _samples(self) -> np.ndarray:
        """Of each cell; and last, how many pairs of step and state it has seen, or 0 if it is not
        looking for more."""
        tally, layout = self._counts.tally, self._layout
        curious = (
            self._time_matters or self.episodes >= self._patience * layout.horizon * layout.n_states
        )
        return np.append(
            tally.counts[-1].sum(axis=1), np.count_nonzero(tally.stamps) if curious else 0
        )

    def _rethink(self) -> None:
        self._thought_at, self._structure = self.episodes, self._find_structure()
        self._time_matters = bool(self._structure.eras.any())

    def _find_structure(self) -> Structure:
        tally = self._counts.tally
        eras = find_eras(tally)
        groups, places = find_groups(tally, eras)
        return Structure(eras, groups, np.where(tally.counts[-1] > 0, places, np.nan))

    def _replan(self) -> None:
        layout = self._layout
        # A rolling window shows the nearer steps for free, so a detour collects fewer bonuses.
        span = (layout.high - layout.low) * (2 if self.protocol == "rolling" else 1)
        samples = _SAMPLES_AN_EPISODE * max(self.episodes - self._planned_at, 2)
        self._planned_at, self._planned_on = self.episodes, self._samples()
        self._unseen = int(np.count_nonzero(self._planned_on[:-1] == 0))
        hope = Hope(
            layout.high,
            self._bonus_scale * span / layout.horizon,
            self.episodes,
            _BY_STEP * span / layout.horizon * bool(self._planned_on[-1]),
        )
        self._policy = self._policy_of(self._structure, hope, samples, _TAIL_SAMPLES[0])

    def _greedy_policy(self) -> ModelPolicy:
        if self._greedy is None:
            hope = Hope(self._layout.low)
            self._greedy = self._policy_of(
                self._find_structure(), hope, 4 * SAMPLES, _TAIL_SAMPLES[1]
            )
        return self._greedy

    def _policy_of(
        self, structure: Structure, hope: Hope, samples: int, tail_samples: int
    ) -> ModelPolicy:
        layout = self._layout
        mdp = estimate(layout, self._counts.tally, structure, hope)
        samples = min(
            samples,
            8 * SAMPLES,
            int(_PLAN_WORK / layout.horizon / tables_of(mdp).outcomes[0].size * 3),
        )
        choices = adaptive_choices(mdp, layout.lookahead, self._cost)
        plan: Plan = sampled_plan(
            mdp, choices, samples, self.episodes, progress=False, with_error=False
        )
        if not self._cost:  # of the lengths that tie, the longest shows the most
            ties = plan.q_values >= plan.values[:-1, :, None] - 1e-6 * (layout.high - layout.low)
            plan.batch_lengths[:] = ties.shape[2] - ties[..., ::-1].argmax(axis=2)
        return ModelPolicy(layout, mdp, plan, trust.learnt_errors(self._evidence), tail_samples)
