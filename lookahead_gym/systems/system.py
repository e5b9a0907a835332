"""`System`: a rule, with a known law or a history for its input."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lookahead_gym._base import checks, limits
from lookahead_gym.histories.history import read_history
from lookahead_gym.histories.reading import Reading
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.outcomes import TOLERANCE, check_size
from lookahead_gym.systems.controller import Controller
from lookahead_gym.systems.rule import Rule, Ruled

Law = Mapping[Any, float]


class System(Ruled):
    """A known rule driven by an input that nobody controls, such as a demand or a price.

    Args:
        step: ``step(state, action, input)`` returns ``(next_state, reward)``, or None if that
            action is not allowed in that state, whatever the input.
        states, actions: all of them, as any hashable values.
        initial: the first state; by default the first one listed.
    """

    def __init__(
        self,
        step: Callable[[Any, Any, Any], Any],
        states: Iterable[Hashable],
        actions: Iterable[Hashable],
        initial: Hashable = None,
    ) -> None:
        super().__init__(Rule(step, states, actions, initial))

    def mdp(
        self,
        law: Law | Sequence[Law],
        horizon: int | None = None,
        *,
        discount: float = 1.0,
        terminal_values: Any = None,
    ) -> TabularMDP:
        """The problem in which one draw a step, from a known law, is the input everywhere.

        Args:
            law: each input's probability, or a list with one such dict a step.
            terminal_values: what each state is worth at the end: a dict, a function or a list.
        """
        laws = [law] if isinstance(law, Mapping) else list(law) if isinstance(law, Iterable) else []
        if not laws or not all(isinstance(each, Mapping) and each for each in laws):
            raise ValueError(
                "law must be a dict from inputs to probabilities, or a list of one a step"
            )
        timed = not isinstance(law, Mapping)
        horizon = checks.integer(
            "horizon", len(laws) if horizon is None and timed else horizon, 1, limits.MOST_STEPS
        )
        if timed and len(laws) != horizon:
            raise ValueError(f"law lists {len(laws)} steps, but horizon is {horizon}")
        possible = [_possible(each, f" at step {h}" * timed) for h, each in enumerate(laws)]
        inputs = {x: i for i, x in enumerate(dict.fromkeys(x for each in possible for x in each))}
        taken, probs = np.zeros((2, len(laws), max(map(len, possible))))
        check_size(*probs.shape, len(self.states), len(self.actions))
        for h, each in enumerate(possible):
            taken[h, : len(each)] = [inputs[x] for x in each]
            probs[h, : len(each)] = list(each.values())
        targets, rewards, allowed = self._rule.tabulate(list(inputs))
        tables = [np.moveaxis(each[taken.astype(int)], 1, -1) for each in (targets, rewards)]
        tables.insert(0, np.broadcast_to(probs[:, None, None], tables[0].shape))
        return self._rule.mdp(
            [each if timed else each[0] for each in tables],
            allowed,
            horizon,
            1,
            discount,
            terminal_values,
        )

    def fit(
        self,
        history: Any,
        horizon: int | None = None,
        *,
        holdout: float = 0.0,
        forecasts: Any = None,
        discount: float = 1.0,
        terminal_values: Any = None,
        **reading: Any,
    ) -> Controller:
        """A controller that has learnt from a history what the inputs so far say of the rest.

        Args:
            history: ``[episodes, horizon]``, or a series to cut into those: an array, a pandas
                series or a file.
            holdout: the last share of the episodes, to leave out.
            forecasts: what was forecast, shaped like `history`; or with a last axis of leads,
                where ``[..., t, b]`` was shown at step t for step t + b.
            reading: for a file, ``column``, ``forecast_column`` and the arguments of `read_prices`.
        """
        fitted, _ = read_history(history, horizon, forecasts, Reading.of(reading)).split(
            holdout, replay=False
        )
        return Controller(self, fitted.inputs, fitted.shown, discount, terminal_values)

    def __repr__(self) -> str:
        name = getattr(self._rule.step, "__qualname__", type(self._rule.step).__name__)
        return f"System({name}, {len(self.states)} states, {len(self.actions)} actions)"

    def __deepcopy__(self, memo: dict[int, Any]) -> "System":
        return self


def _possible(law: Law, where: str) -> dict[Any, float]:
    chances = {
        x: checks.number(f"the probability of {x!r}{where}", p, 0, 1) for x, p in law.items()
    }
    if abs(sum(chances.values()) - 1) > TOLERANCE:
        raise ValueError(
            f"the law's probabilities{where} sum to {sum(chances.values()):.7g}, not 1"
        )
    return {x: p for x, p in chances.items() if p}
