"""Interpreting a CSV table with one outcome per row as a model."""

import difflib
import math
import re
import unicodedata
import warnings
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.storage import PathLike
from lookahead_gym.model.names import name_of
from lookahead_gym.model.outcomes import TOLERANCE, check_size
from lookahead_gym.model.sources.listing import padded
from lookahead_gym.model.sources.table_rows import EVERY_STEP, TableRows, label

_MOST_ROUNDING = 0.05  # of a sum of probabilities


def read_table(path: PathLike, horizon: Any, initial: Any, coupling: str | None) -> dict[str, Any]:
    horizon = checks.horizon(horizon)
    table = _OutcomeTable(TableRows(path), horizon, coupling is None)
    first = table.first
    if initial is not None:
        first = table.states.index(
            checks.choice("initial state", label(name_of(initial)), table.states)
        )
    arguments = table.arrays(first)
    for message in table.warnings:
        warnings.warn(f"{path}: {message}", stacklevel=3)
    names = {"state_names": table.states, "action_names": table.actions}
    groups = table.groups if coupling is None else coupling
    return arguments | names | {"horizon": horizon, "initial": first, "groups": groups}


class _OutcomeTable:
    """The table's rows, checked.

    States that have no rows of their own are numbered last. A state-action pair has the flat index
    s·A + a.
    """

    def __init__(self, rows: TableRows, horizon: Any, with_groups: bool) -> None:
        self._rows = rows
        self._horizon = horizon
        self.warnings: list[str] = []
        self.states, s = rows.labels("state")
        self.actions, a = rows.labels("action")
        check_size(len(self.states), len(self.actions))
        for kind, names in (("states", self.states), ("actions", self.actions)):
            if similar := _near_duplicates(names):
                self.warnings.append(
                    f"{similar[0]!r} and {similar[1]!r} are read as two {kind}; if they are one, "
                    "spell them alike"
                )
        self.first = int(s[0])
        self._pairs = s * len(self.actions) + a
        del s, a
        self._targets = self._read_targets()
        self._probs, self._rewards = rows.numbers()
        self._steps = self._read_steps()
        self._check_sums()
        self.groups = self._read_groups() if with_groups and "group" in rows else None
        if unused := rows.unused():
            self.warnings.append(f"the column {checks.some(map(repr, unused))} is ignored")
        if rows.guessed_encoding and not "".join(self.states + self.actions).isascii():
            self.warnings.append(f"it is not UTF-8; its names were read as {rows.guessed_encoding}")

    def arrays(self, first: int) -> dict[str, Any]:
        """The tables and `allowed`. A state with no rows at a step stays put and pays nothing."""
        shape: tuple[int, ...] = len(self.states), len(self.actions)
        size = shape[0] * shape[1]
        pairs = self._pairs
        columns = [self._probs, self._targets, self._rewards]
        allowed = (np.bincount(pairs, minlength=size) > 0).reshape(shape)
        listed = allowed.ravel().copy()
        if self._steps is not None:
            shape = self._horizon, *shape
            pairs, rows = self._at_each_step(size)
            columns = [column[rows] for column in columns]
            listed = np.bincount(pairs, minlength=self._horizon * size) > 0
            self._check_steps(first, listed.reshape(shape), allowed, pairs, columns)
        allowed[~allowed.any(axis=1)] = True
        arrays = padded(pairs, shape, *columns)
        idle = np.nonzero(~listed.reshape(shape))
        arrays["probs"][(*idle, 0)] = 1
        arrays["next_states"][(*idle, 0)] = idle[-2]
        return arrays | {"allowed": allowed}

    def _read_targets(self) -> np.ndarray:
        names, codes = self._rows.take("next_state").distinct(label)
        done = self._rows.truths("done") if "done" in self._rows else np.zeros(len(codes), bool)
        places = {name: s for s, name in enumerate(self.states)}
        reached = np.bincount(codes[~done], minlength=len(names)) > 0
        ends = [(i, name) for i, name in enumerate(names) if reached[i] and name not in places]
        typos = [
            (
                int((codes == i).argmax()),
                f"the next state {name!r} has no rows of its own; did you mean {near!r}? If "
                "it is an end state, give it a row that leads to itself",
            )
            for i, name in ends[:50]
            if (near := _misspelt(name, self.states))
        ]
        if typos:
            raise self._rows.error(typos)
        if ends:
            listed = checks.some(repr(name) for _, name in ends)
            self.warnings.append(
                f"no rows start from {listed}, so an episode that gets there stays and "
                "earns no more"
            )
        self.states += [name for _, name in ends]
        places = {name: s for s, name in enumerate(self.states)}
        targets = np.array([places.get(name, 0) for name in names], np.int32)[codes]
        if done.any():
            targets[done] = len(self.states)
            self.states.append(
                next(name for name in ("end", "(end)", "((end))") if name not in places)
            )
        return targets

    def _read_steps(self) -> np.ndarray | None:
        """Each row's step, or None if the table does not change with time.

        A column named ``time`` or the like counts as the step only if the probabilities need one to
        sum to 1.
        """
        role = "step" if "step" in self._rows else "maybe_step"
        if role not in self._rows:
            return None
        steps = self._rows.steps(role)
        if role != "step" and (
            steps.min() < EVERY_STEP or np.bincount(self._pairs, self._probs).max() < 1.5
        ):
            return None
        column = self._rows.take(role)
        if self._horizon == math.inf:  # its steps are one period
            first_step = 0 if (steps == 0).any() else 1
            self._horizon = max(int(steps.max()) + 1 - first_step, 1)
        if steps.max() == self._horizon and not (steps == 0).any():
            self.warnings.append(
                f"its steps run to {self._horizon}, so they are taken to count from 1"
            )
            steps[steps > 0] -= 1
        if (bad := np.flatnonzero((steps < EVERY_STEP) | (steps >= self._horizon))).size:
            requirement = f"with horizon={self._horizon} a step is from 0 to {self._horizon - 1}"
            raise self._rows.error(
                ((i, f"{requirement}, not {column.text(i)!r}") for i in bad[:8]), len(bad)
            )
        return steps if steps.max() > EVERY_STEP else None

    def _check_sums(self) -> None:
        """Rescale probabilities that miss 1 by no more than the rounding of their last digits."""
        keys = self._pairs
        probs = self._probs
        if self._steps is not None:
            keys = keys * np.int64(self._horizon + 1) + self._steps
            keys = np.unique(keys, return_inverse=True)[1]
        totals = np.bincount(keys, probs)
        counts = np.bincount(keys)
        off = (np.abs(totals - 1) > TOLERANCE) & (counts > 0)
        if not off.any():
            return
        slack = np.zeros(len(totals))
        for digits in (5, 4, 3, 2):
            is_short = np.bincount(keys, np.abs(probs - probs.round(digits)) > 1e-12) == 0
            slack[is_short] = np.where(counts > 1, counts, 0)[is_short] * 0.5 * 10.0**-digits
        wrong = np.flatnonzero(
            off & (np.abs(totals - 1) > np.minimum(slack, _MOST_ROUNDING) + 1e-12)
        )

        def sum_of(key: int) -> tuple[int, str]:
            rows = np.flatnonzero(keys == key)
            lines = checks.some(self._rows.lines[rows])
            return (
                rows[0],
                f"the probabilities of {self._name(rows[0])} sum to {totals[key]:.7g}, not "
                f"1 (lines {lines})",
            )

        if wrong.size:
            raise self._rows.error(sorted(map(sum_of, wrong[:8])), len(wrong))
        more = f", as do those of {off.sum() - 1:,} more" if off.sum() > 1 else ""
        self.warnings.append(
            f"{sum_of(int(off.argmax()))[1]}{more}; they are taken as rounded, and rescaled"
        )
        probs /= np.where(off, totals, 1.0)[keys]

    def _read_groups(self) -> np.ndarray | None:
        """Number the noise groups. Pairs with one label share a draw; unlabelled ones do not."""
        names, codes = self._rows.take("group").distinct(label)
        rows = np.flatnonzero(np.array(list(map(bool, names)))[codes])
        labels = len(names) + np.arange(len(self.states) * len(self.actions))
        labels[self._pairs[rows[::-1]]] = codes[rows[::-1]]
        if (bad := rows[labels[self._pairs[rows]] != codes[rows]]).size:
            faults = (
                (
                    i,
                    f"{self._name(i)} is in group {names[labels[self._pairs[i]]]!r} and in "
                    f"{names[codes[i]]!r}",
                )
                for i in bad[:8]
            )
            raise self._rows.error(faults, len(bad))
        if not rows.size:
            return None
        _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
        in_order_of_appearance = firsts.argsort().argsort()
        return in_order_of_appearance[inverse].reshape(len(self.states), -1)

    def _at_each_step(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Each outcome's flat index over (step, state, action), and its row in the table.

        A row with a blank step applies at every step for which its pair has no row.
        """
        assert self._steps is not None
        timed = np.flatnonzero(self._steps >= 0)
        blank = np.flatnonzero(self._steps < 0)
        check_size(self._horizon, max(size, len(blank)))
        own = self._steps[timed] * size + self._pairs[timed]
        spread = (np.arange(self._horizon)[:, None] * size + self._pairs[blank]).ravel()
        free = ~np.isin(spread, own)
        return np.append(own, spread[free]), np.append(timed, np.tile(blank, self._horizon)[free])

    def _check_steps(
        self,
        first: int,
        listed: np.ndarray,
        allowed: np.ndarray,
        pairs: np.ndarray,
        columns: list[np.ndarray],
    ) -> None:
        """A state's actions need rows at each step at which it can be reached."""
        order = pairs.argsort()
        h, s, _ = np.unravel_index(pairs[order], listed.shape)
        edges = h.searchsorted(np.arange(self._horizon + 1))
        possible = columns[0][order] > 0
        targets = columns[1][order]
        reached = np.arange(len(self.states)) == first
        gaps = []
        for step in range(self._horizon):
            for state, action in zip(
                *np.nonzero(reached[:, None] & allowed & ~listed[step]), strict=True
            ):
                gaps.append(
                    f"(state {self.states[state]!r}, action {self.actions[action]!r}, step {step})"
                )
            stuck = reached & ~listed[step].any(axis=1)
            rows = slice(edges[step], edges[step + 1])
            arrivals = targets[rows][possible[rows] & reached[s[rows]]]
            reached = stuck | (np.bincount(arrivals, minlength=len(reached)) > 0)
        if gaps:
            raise ValueError(
                f"{self._rows.path} has no row for {checks.some(gaps)}; add them, or a row with a "
                "blank step, which serves all the steps that have none"
            )

    def _name(self, row: int) -> str:
        s, a = divmod(int(self._pairs[row]), len(self.actions))
        timed = self._steps is not None and self._steps[row] >= 0
        step = f"step {self._steps[row]}, " if timed else ""  # type: ignore[index]
        return f"{step}state {self.states[s]}, action {self.actions[a]}"


def _near_duplicates(names: list[str]) -> tuple[str, str] | None:
    """Two names that differ only in case, spacing or a full stop."""
    seen: dict[str, str] = {}
    for name in names:
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        if seen.setdefault(plain, name) != name:
            return seen[plain], name
    return None


def _misspelt(name: str, states: list[str]) -> str | None:
    """The state that `name` is clearly a typo for, or None. ``won`` is no typo for ``worn``."""

    def letters(text: str) -> list[str]:
        return sorted(re.sub(r"[\W_\d]", "", text.casefold()))

    for state in states[:1000]:
        if re.findall(r"-?\d+", state) == re.findall(r"-?\d+", name) and letters(name):
            alike = len(name) > 5 and difflib.SequenceMatcher(None, name, state).ratio() > 0.9
            same = letters(state) == letters(name) and name[0].casefold() == state[0].casefold()
            if alike or same:
                return state
    return None
