"""Under any options, `decide` chooses what the back-test chose, and neither reads the future.

Set LOOKAHEAD_GYM_EXAMPLES=30 to run thirty times as many examples.
"""

import inspect
import json
import os
import warnings

import pytest
from click.testing import CliRunner

from lookahead_gym import Interval, System, bench
from lookahead_gym.cli import main
from lookahead_gym.histories.reading import ARGUMENTS
from tests.support.logs import OPTIONS, PLAYED, Log

TIMES = int(os.environ.get("LOOKAHEAD_GYM_EXAMPLES", "1"))


# The best action is a real number, which any change in what is known or expected will move.
def one_input(rate, new_rate, units, step):
    return new_rate, -((new_rate - units - step / 9) ** 2) - (new_rate - rate) ** 2


def two_inputs(rate, new_rate, inputs, step):
    return one_input(rate, new_rate, inputs[0] + inputs[1], step)


RATES = Interval(0, 100, points=4)
ONE, TWO = (System(each, RATES, RATES) for each in (one_input, two_inputs))


def test_every_option_is_drawn():
    takers = System.fit, bench.backtest
    names = {name for each in takers for name in inspect.signature(each).parameters}
    # The rest say who plays and what is shown, not how to read or to decide.
    assert (names | set(ARGUMENTS)) - {"self", "system", "reading", "against", "progress"} == set(
        OPTIONS
    )


class Operator:
    """Runs a log's back-test, and asks for its decisions one by one."""

    def __init__(self, log, folder):
        self.log = log
        self.folder = folder
        self.shown = {}
        self.name = "ONE" if len(log.inputs) == 1 else "TWO"
        self.system = globals()[self.name]

    def source(self, rows, form=None):
        return self.log.written(rows, form or self.log.drawn["history"], self.folder / "log.csv")

    def arguments(self, rows):
        log = self.log
        if not log.drawn["forecasts"]:
            return log.arguments
        shown = rows[log.shown].to_numpy().squeeze().repeat(2 if log.drawn["where"] else 1, axis=0)
        shown = shown[::-1] if log.drawn["newest_first"] else shown
        return log.arguments | {"forecasts": shown if len(log.inputs) == 1 else {"units": shown}}

    def time(self, step):
        """As someone with such a log would write it."""
        time = self.log.starts[step]
        if self.log.drawn["times"] != "naive" or self.log.drawn["timezone"]:
            return time
        return time.tz_localize(None).replace(fold=time.fold)

    def back_test(self, rows):
        """The state and the action at each step that is played."""
        log = self.log
        start = self.time(log.first)
        shown = []
        against = {"listener": lambda state, time, forecast, past: shown.append(forecast) or 0}
        test = bench.backtest(
            self.system, self.source(rows), start, against, **self.arguments(rows)
        )
        local = log.starts.tz_localize(None)
        step = log.first
        found = {}
        for (time, played), forecast in zip(test.steps.iterrows(), shown, strict=True):
            times = log.starts if time.tzinfo else local
            step += list(times[step:]).index(time)
            found[step] = played["state"], played["action"]
            self.shown[step] = forecast
            step += 1
        return {step: each for step, each in found.items() if step < log.first + PLAYED}

    def fitted(self):
        """The controller of someone who has the rows from before the first step."""
        log = self.log
        rows = log.rows[log.rows["step"] < log.first]
        holdout = 0.0
        if log.drawn["holdout"] and not log.drawn["holes"] and log.drawn["rows"] == "metered":
            rows = log.rows[log.rows["step"] < log.first + 9]
            holdout = 9 / (log.first + 9)
        arguments = self.arguments(rows) | {
            name: log.drawn[name] for name in ("horizon", "terminal_values")
        }
        return self.system.fit(self.source(rows), holdout=holdout, **arguments)

    def forecast(self, step):
        """What a baseline is shown, where the forecasts are not among the log's columns."""
        return self.shown[step] if self.log.drawn["forecasts"] else None

    def can_be_a_forecast(self, step):
        """Whether the coming rows say the same as a `forecast`, which is not filled or held."""
        drawn = self.log.drawn
        is_whole = not drawn["holes"] and drawn["fill"] is None and drawn["rows"] == "metered"
        is_known = min(self.log.known_until(step).values()) > step or drawn["forecast_column"]
        return (
            is_whole and is_known and not drawn["forecasts"] and drawn["forecast_column"] != "one"
        )

    def command(self, step, state, rows, *more):
        words = ["decide", "System", f"--env-arg=system={__name__}:{self.name}", "--json", *more]
        words += [f"--state={float(state)}", f"--step={self.time(step).isoformat()}"]
        words += [f"--env-arg=history={self.source(rows, 'file')}"]
        with warnings.catch_warnings(action="always"):
            said = CliRunner().invoke(main, words)
        assert said.exit_code == 0, said.output
        return json.loads(said.stdout)["action"], said.stderr


def as_options(arguments):
    return [f"--env-arg={name}={json.dumps(each)}" for name, each in arguments.items()]


def assert_same(action, said, expected, log):
    """A past that stops cannot show whether its last rows are absent or late. `decide` says so."""
    if action != pytest.approx(expected, abs=1e-9):
        is_unfilled = "of its notice" in said and log.drawn["fill"] is not None
        assert is_unfilled or ("only a part" in said and log.drawn["holes"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(12 * TIMES))
def test_decide_chooses_as_the_back_test_did_whatever_the_future_holds(seed, tmp_path, monkeypatch):
    log = Log(seed)
    print(log.drawn)
    operator = Operator(log, tmp_path)
    played = operator.back_test(log.rows[log.rows["step"] < log.first + PLAYED + 50])
    if not played:
        pytest.skip("its holes leave no step to play")
    controller = operator.fitted()
    controller.save(saved := tmp_path / "controller.npz")
    step, (state, _) = next(iter(played.items()))
    monkeypatch.setattr("lookahead_gym.systems.control.played_value._DECISIONS", 1)
    assert controller.decide(state, operator.time(step), past=operator.source(log.rows)).value < 0
    # The command prints a value, which would take most of this test's time.
    monkeypatch.setattr("lookahead_gym.systems.control.decision.played_value", lambda *_: 0.0)

    for step, (state, action) in played.items():
        time = operator.time(step)
        today = log.as_of(step)
        forecast = operator.forecast(step)
        frame, *others = (operator.source(today, form) for form in OPTIONS["history"])
        tail = operator.source(today[today["step"] >= log.first - 3][1:], "frame")
        for past in (frame, *others, dict.fromkeys(log.inputs, frame), tail):
            with warnings.catch_warnings(record=True, action="always") as said:
                decision = controller.decide(state, time, forecast, past)
            assert_same(decision.action, " ".join(str(each.message) for each in said), action, log)
        if operator.can_be_a_forecast(step):
            before = operator.source(today[today["step"] < step], "frame")
            coming = operator.source(today[today["step"] >= step], "file")
            assert_same(controller.decide(state, time, coming, before).action, "", action, log)
        other = operator.source(log.with_another_future(step))
        assert_same(controller.decide(state, time, forecast, other).action, "", action, log)
        if forecast or (time.fold and not time.tzinfo):  # a command cannot say these
            continue
        assert_same(*operator.command(step, state, today, f"--controller={saved}"), action, log)
        if step == log.first and log.drawn["history"] == "file":
            options = as_options(log.arguments | {"horizon": "inf"})
            assert_same(
                *operator.command(step, state, log.with_another_future(step), *options), action, log
            )

    step = list(played)[len(played) // 2]
    again = operator.back_test(log.with_another_future(step))
    assert [again[each] for each in played if each <= step] == [
        pytest.approx(played[each], abs=1e-9) for each in played if each <= step
    ]
