from typing import Any

import gymnasium as gym
import numpy as np

from lookahead_gym._base import checks
from lookahead_gym.agents._model import forecast_errors, optimism
from lookahead_gym.agents._model.experience import Experience
from lookahead_gym.agents._model.groups import find_groups
from lookahead_gym.agents._model.policy import ModelPolicy
from lookahead_gym.agents._model.regimes import find_regimes
from lookahead_gym.agents._model.tables import Bonus, Structure, estimate, no_structure
from lookahead_gym.agents._model.tied_pairs import (
    TiedPairs,
    common_places,
    common_regimes,
    find_tied_pairs,
    no_tied_pairs,
)
from lookahead_gym.agents._model.unshown import completed
from lookahead_gym.agents.base import TabularAgent, section
from lookahead_gym.model.env_layout import Action, Observation, is_request
from lookahead_gym.model.mdp import TabularMDP, tables_of
from lookahead_gym.planning.planners import SAMPLES, adaptive_choices
from lookahead_gym.planning.sampled.replicates import sampled_plan

# A new plan is due when the number of episodes has grown by this factor.
_GROWTH = 1.15
_LINGERING = 30  # new samples of a little-known pair, which show that the plan keeps to it
_STRUCTURE_GROWTH = 1.5  # between searches for the model's structure
_BY_STEP = 2.0  # like `bonus_scale`, for a step at which a state has not been seen
_SAMPLES_PER_EPISODE = 32  # a plan's samples, for each episode that it is likely to serve
_PLAN_WORK = 2e8  # the most for one plan, in outcomes times steps times samples
_SWEEPS = 10  # assumed for an infinite-horizon plan
_TAIL_SAMPLES = 32, 256  # while training, and for `predict`
_FURTHEST = 1000  # the longest effective horizon of the discount that stands in for an average
_PLAN_TABLES = ("values", "batch_lengths", "blind_actions", "q_values")


class ModelLearner(TabularAgent):
    """Learns the model from every row of every window, and plans in it optimistically.

    It finds out which steps are alike, which state-action pairs share a draw, what lookahead costs
    and how often a forecast is wrong. It plays either protocol, with any horizon and any kind of
    window. With an infinite horizon it treats every ten steps or so as an episode. The paper's
    theorem does not cover it.

    Args:
        env: The environment. Its model is not read.
        bonus_scale: The weight of the exploration bonus. A state-action pair seen n times in k
            episodes gets (k/n)^0.4/n, times this and the range of the rewards over the horizon.
        patience: After this many episodes per step and state, it also explores the steps at which
            it has not seen a state. It does so at once if it has found that time matters.
        seed: The seed of the episodes that `learn` plays.
    """

    plays_copies_at_once = True
    protocols = ("batched", "rolling")

    def __init__(
        self,
        env: gym.Env,
        bonus_scale: float = 1.0,
        patience: float = 100.0,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed)
        layout = self._layout
        self._bonus_scale = checks.number("bonus_scale", bonus_scale, 0, 1e6)
        self._patience = checks.number("patience", patience, 0)
        self.saved_arguments = {"bonus_scale": self._bonus_scale, "patience": self._patience}
        self._seen = Experience(layout)
        self._segments = self._seen.segments
        self._evidence = np.zeros((2, layout.lookahead))  # of forecasts' errors
        self._cost = 0.0
        self._planned_at = self._structure_found_at = 0
        self._greedy: ModelPolicy | None = None
        self._policy: ModelPolicy
        self._structure = no_structure(layout)
        self._update_structure()
        self._replan()

    @property
    def mdp(self) -> TabularMDP:
        """The model that it has learnt.

        A state-action pair that it has never seen stays in its state, and pays the lowest reward.
        With an infinite horizon it leads to the state seen most, and pays less than any other.
        """
        bonus = self._no_bonus()._replace(caution=0.0)
        return self._model(self._find_structure(), bonus, self._layout.discount)

    @property
    def forecast_error(self) -> tuple[float, ...]:
        """The forecast error that it has learnt, for each lead."""
        return tuple(forecast_errors.learnt_errors(self._evidence).tolist())

    def act(self, obs: Observation) -> np.ndarray | int:
        if self._segments.is_open and self._segments.shows_a_reset(obs):
            self._finish_segment()
        return self._policy.act(obs)

    def observe(
        self,
        obs: Observation,
        action: Action,
        reward: float,
        next_obs: Observation,
        terminated: bool,
    ) -> None:
        layout = self._layout
        seen = self._seen
        segments = self._segments
        h, s, remaining = layout.position(obs)
        if segments.follows_a_reset(obs):
            if segments.is_open:  # the last episode was abandoned
                self._finish_segment()
            segments.start(h)
            seen.shown.tally.starts[s] += 1
            if remaining:
                seen.add_window(obs)
        if remaining:
            self._paid.check(obs, action, reward)
        segments.follow(obs, next_obs, terminated)
        if h < layout.horizon:
            self._record(obs, action, checks.number("the reward", reward), next_obs)
        if not layout.objective.is_finite:
            self._count_step(obs, next_obs, terminated)
        if terminated or segments.is_full():
            self._finish_segment()
            segments.is_open = not terminated
        elif (
            self._unseen
            and (remaining == 0 or self.protocol == "rolling")
            and self._has_found_more()
        ):
            self._replan()

    def predict_one(self, obs: Observation) -> np.ndarray | int:
        return self._greedy_policy().act(obs)

    def saved_arrays(self) -> dict[str, Any]:
        # The plan and its model are stored too: between replans they are older than the counts.
        policy = self._policy
        model = tables_of(policy.mdp).arguments()
        regimes, groups, places, tied = self._structure
        return {
            **self._seen.saved_arrays(),
            "eras": regimes,
            "groups": groups,
            "places": places,
            "twins": np.array(tied),
            **{f"plan.{name}": getattr(policy.plan, name) for name in _PLAN_TABLES},
            **{f"model.{key}": each for key, each in model.items() if type(each) is np.ndarray},
            "errors": policy.errors,
            "evidence": self._evidence,
            "planned_on": self._planned_on,
            "progress": np.array(
                [self._planned_at, self._structure_found_at, self._segments.is_open, self._cost]
            ),
        }

    def restore_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        layout = self._layout
        fresh = self._policy.plan
        self._seen.restore(arrays, self.episodes)
        pairs, outcomes = self._seen.shown.tally.targets.shape
        regimes = checks.index_array("eras", arrays["eras"], 0, layout.period - 1)
        tied = arrays.get("twins", np.array(no_tied_pairs(pairs)))  # which version 1 lacks
        names, offsets = checks.index_array("twins", tied, -(2**31), 2**31 - 1).reshape(2, pairs)
        self._structure = Structure(
            regimes.reshape(layout.period, pairs),
            checks.index_array("groups", arrays["groups"], 0, pairs - 1).reshape(pairs),
            arrays["places"].astype(float).reshape(pairs, -1)[:, :outcomes],
            TiedPairs(checks.index_array("twins", names, 0, pairs - 1), offsets),
        )
        self._time_matters = bool(self._structure.regimes.any())
        *counters, self._cost = checks.float_array("progress", arrays["progress"]).tolist()
        self._planned_at, self._structure_found_at, mid_episode = map(int, counters)
        self._segments.is_open = bool(mid_episode)
        self._evidence[:] = arrays["evidence"]
        self._planned_on[:] = arrays["planned_on"]
        self._unseen = int(np.count_nonzero(self._planned_on[:-1] == 0))
        for name in _PLAN_TABLES:
            getattr(fresh, name)[...] = arrays[f"plan.{name}"]
        model: Any = section(arrays, "model.")
        mdp = TabularMDP(**model, horizon=layout.horizon, discount=self._discount(self._planned_at))
        if (mdp.n_states, mdp.n_actions) != (layout.n_states, layout.n_actions):
            raise ValueError("its model is of another size")
        self._policy = ModelPolicy(
            layout=layout,
            mdp=mdp,
            plan=fresh,
            errors=arrays["errors"].reshape(layout.lookahead),
            tail_samples=_TAIL_SAMPLES[0],
        )

    def _predict_many(self, obs: Observation) -> np.ndarray:
        return self._greedy_policy().act(obs)

    def _is_mid_episode(self) -> bool:
        if self._layout.objective.is_finite:
            return self._segments.is_open
        return super()._is_mid_episode()

    def _end_episode(self) -> None:
        if self._layout.objective.is_finite:
            self._finish_segment()
        else:
            super()._end_episode()

    @property
    def _has_bounded_optimism(self) -> bool:
        return not self._layout.objective.is_finite and not self._seen.played

    def _record(
        self, obs: Observation, action: Action, reward: float, next_obs: Observation
    ) -> None:
        layout = self._layout
        seen = self._seen
        h, _, remaining = layout.position(obs)
        _, next_state, shown = layout.position(next_obs)
        if is_request(remaining, shown):
            self._cost = max(0.0, -reward / shown)
        else:
            if not remaining or layout.partial:
                seen.add_move(obs, action, reward, next_state)
            elif not layout.exact:
                mdp_action = layout.action(action)[0], next_state, reward
                windows = layout.window(obs), layout.window(next_obs)
                forecast_errors.compare(
                    seen.shown.tally,
                    self._structure.regimes,
                    *windows,
                    h,
                    mdp_action,
                    self._evidence,
                )
            elif self.protocol == "batched":  # inside a batch nothing new is seen
                self._segments.steps += 1
                return
            self._segments.steps += 1
        self._greedy = None
        if shown:
            seen.add_window(next_obs)

    def _finish_segment(self) -> None:
        self._segments.finish()
        self._greedy = None
        if self._layout.objective.is_finite:
            self.episodes += 1
        finished = self._segments.finished
        if finished >= _STRUCTURE_GROWTH * self._structure_found_at:
            self._update_structure()
            self._replan()
        elif finished >= _GROWTH * self._planned_at or (self._may_replan() and self._knows_more()):
            self._replan()

    def _may_replan(self) -> bool:
        return self._segments.may_replan(self._planned_at) or self._is_lingering()

    def _is_lingering(self) -> bool:
        """Whether the plan keeps to a little-known pair, perhaps drawn by a few lucky samples."""
        before = self._planned_on[:-1]
        return bool((self._samples()[:-1] - before > np.maximum(before, _LINGERING)).any())

    def _discount(self, segments: float) -> float:
        """The discount to plan with.

        An average reward is planned with a discount, since a learnt model may have several
        recurrent classes.
        """
        if not self._layout.objective.is_average:
            return self._layout.discount
        return 1 - 1 / min(2 * self._segments.length + segments, _FURTHEST)

    def _has_found_more(self) -> bool:
        """Whether the plan is still heading for states that have now been seen."""
        unseen = np.count_nonzero(self._seen.shown.tally.targets[:, 0] < 0)
        return bool(unseen < self._unseen) and self._may_replan()

    def _knows_more(self) -> bool:
        """Whether anything that the plan was optimistic about has 50% more samples by now."""
        samples = self._samples()
        places = self._planned_on[-1]
        return bool((samples[:-1] > 1.5 * self._planned_on[:-1]).any() or 0 < places < samples[-1])

    def _samples(self) -> np.ndarray:
        """The number of samples of each state-action pair, followed by one more number.

        That is how many (step, state) combinations it has seen, or 0 if it is not exploring those.
        """
        tally = self._seen.shown.tally
        layout = self._layout
        curious = (
            self._time_matters
            or self._segments.finished >= self._patience * layout.period * layout.n_states
        )
        places = np.count_nonzero(tally.stamps) if curious and layout.period > 1 else 0
        return np.append(tally.counts[-1].sum(axis=1), places)

    def _update_structure(self) -> None:
        self._structure = self._find_structure()
        self._structure_found_at = self._segments.finished
        self._time_matters = bool(self._structure.regimes.any())

    def _find_structure(self) -> Structure:
        tally = self._seen.shown.tally
        regimes = find_regimes(tally)
        groups, places = find_groups(tally, regimes, self._structure.places)
        tied = find_tied_pairs(tally)
        places = np.where(tally.counts[-1] > 0, common_places(tally, places, tied), np.nan)
        return Structure(common_regimes(regimes, tied), groups, places, tied)

    def _replan(self) -> None:
        layout = self._layout
        segments = self._segments.finished
        segment_steps = self._segments.length
        # A rolling window shows the nearer steps for free, so a detour collects fewer bonuses.
        span = (layout.high - layout.low) * (2 if self.protocol == "rolling" else 1)
        samples = _SAMPLES_PER_EPISODE * max(segments - self._planned_at, 2)
        self._planned_on = self._samples()
        self._planned_at = segments
        self._unseen = int(np.count_nonzero(self._planned_on[:-1] == 0))
        by_step = _BY_STEP * span / segment_steps if self._planned_on[-1] else 0.0
        bonus = Bonus(layout.high, self._bonus_scale * span / segment_steps, segments, by_step)
        if self._has_bounded_optimism:
            scale = bonus.scale / (layout.high - layout.low)
            bonus = optimism.optimistic(layout, self._seen.shown.tally, scale, segments)
            bonus = bonus._replace(by_step=min(by_step, bonus.most))
        mdp = self._model(self._structure, bonus, self._discount(segments))
        self._policy = self._policy_of(mdp, samples, _TAIL_SAMPLES[0])

    def _no_bonus(self) -> Bonus:
        if self._has_bounded_optimism:
            values = self._policy.plan.values
            return optimism.pessimistic(self._layout, self._seen.shown.tally, values)
        return Bonus(self._layout.low)

    def _greedy_policy(self) -> ModelPolicy:
        if self._greedy is None:
            mdp = self._model(self._find_structure(), self._no_bonus(), self._discount(_FURTHEST))
            self._greedy = self._policy_of(mdp, 4 * SAMPLES, _TAIL_SAMPLES[1])
        return self._greedy

    def _model(self, structure: Structure, bonus: Bonus, discount: float) -> TabularMDP:
        layout = self._layout
        seen = self._seen
        if not seen.played:
            return estimate(layout, seen.shown.tally, structure, bonus, discount)
        # Every state shows at every step, so only what has to be played needs a bonus.
        shown = estimate(layout, seen.shown.tally, structure, Bonus(bonus.unseen), discount)
        guesses = np.full(layout.period, bonus.unseen)
        is_optimistic = bonus.unseen == layout.high
        if sees_rewards := layout.reveals == "rewards":
            values = self._policy.plan.values if hasattr(self, "_policy") else np.zeros((1, 1))
            next_values = values[(np.arange(layout.period) + 1) % len(values)]
            pick = np.argmax if is_optimistic else np.argmin
            guesses = pick(next_values, axis=1).astype(float)
        return completed(
            shown,
            seen.played.tally,
            sees_rewards,
            guesses,
            self._bonus_scale if is_optimistic else 0.0,
        )

    def _policy_of(self, mdp: TabularMDP, samples: int, tail_samples: int) -> ModelPolicy:
        layout = self._layout
        steps = layout.objective.swept_steps(_SWEEPS, layout.lookahead)
        samples = min(
            samples, 8 * SAMPLES, int(_PLAN_WORK / steps / tables_of(mdp).outcomes[0].size * 3)
        )
        choices = adaptive_choices(mdp, layout.lookahead, self._cost, **layout.sight)
        plan = sampled_plan(
            mdp, choices, samples, self._segments.finished, progress=False, with_error=False
        )
        if not self._cost:  # of the lengths that tie, the longest shows the most
            slack = 1e-6 * (layout.high - layout.low)
            ties = plan.q_values >= plan.values[: layout.period, :, None] - slack
            ties |= plan.q_values == np.nanmax(plan.q_values, axis=2, keepdims=True)
            plan.batch_lengths[:] = ties.shape[2] - ties[..., ::-1].argmax(axis=2)
        return ModelPolicy(
            layout=layout,
            mdp=mdp,
            plan=plan,
            errors=forecast_errors.learnt_errors(self._evidence),
            tail_samples=tail_samples,
        )
