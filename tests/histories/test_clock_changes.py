"""A zone or offsets alone decide when the clocks change. Without them a guess is warned of."""

import math

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from lookahead_gym import System, bench, read_prices
from lookahead_gym.cli import main

CLOCK = System(lambda s, a, x, step: (0, step), [0], [0])  # it pays the step of the day
ECHO = System(lambda s, a, x: (0, -abs(a - x)), [0], range(24))  # it plays its input


def hours(first, last, zone, freq="h"):
    return pd.date_range(first, last, freq=freq, tz=zone, inclusive="left")


def noise(times):
    return pd.Series(np.random.default_rng(0).integers(1, 9, len(times)), times, name="x")


@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo", "Etc/GMT-1", None])
@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-16"])
def test_a_missing_night_hour_is_a_gap_unless_that_clock_may_skip_it(zone, day):
    controller = ECHO.fit(noise(hours("2024-02-01", "2024-02-06", zone)), math.inf)
    ahead = pd.date_range(day, periods=6, freq="h", tz=zone)
    forecast = pd.Series(ahead.hour, ahead).drop(ahead[2])
    is_guessed = zone is None and day == "2024-03-31"
    with pytest.warns(UserWarning, match="guessed to skip" if is_guessed else "has a gap"):
        path = controller.decide(0, ahead[0], forecast).path
    assert path == ([0, 1, 3, 4, 5] if is_guessed else [0, 1])


def test_a_day_that_lacks_an_hour_in_march_is_no_total():
    times = hours("2024-03-01", "2024-04-03", "Europe/Berlin")
    series = pd.Series(1, times.drop(pd.Timestamp("2024-03-12 03:00", tz=times.tz)))
    with pytest.warns(UserWarning, match="missing value: 2024-03-12"):
        days = read_prices(series, every="1D", combine="sum")
    assert days.prices.tolist() == [24] * 29 + [23, 24, 24]


@pytest.mark.parametrize("unit", ["s", "ms"])
def test_unix_times_are_utc(unit):
    times = hours("2024-06-01", "2024-06-08", "Europe/Berlin")
    log = pd.DataFrame({"timestamp": times.as_unit(unit).asi8, "hour of day": times.hour})
    steps = bench.backtest(CLOCK, log, timezone="Europe/Berlin").steps
    assert steps["reward"].tolist() == steps["hour of day"].tolist()
    assert bench.backtest(CLOCK, log).steps.index[-1] == pd.Timestamp("2024-06-07 21:00")


def numbered(times, size, heading="period"):
    periods = (times - times.normalize()) // pd.Timedelta(size) + 1
    return pd.DataFrame({"day": times.strftime("%F"), heading: periods, "x": noise(times).values})


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Madrid"])
@pytest.mark.parametrize("span", [("2024-03-29", "2024-04-02"), ("2024-10-25", "2024-10-29")])
@pytest.mark.parametrize(("size", "heading"), [("30min", "period"), ("1h", "hora")])
def test_numbered_periods_count_from_midnight(zone, span, size, heading):
    times = hours(*span, zone, size)
    found = read_prices(numbered(times, size, heading), timezone=zone)
    ends = (times + pd.Timedelta(size)).tz_convert(None)
    assert (found.times.tolist(), found.prices.tolist()) == (ends.tolist(), noise(times).tolist())


@pytest.mark.parametrize("span", [("2024-03-08", "2024-03-12"), ("2024-11-01", "2024-11-05")])
def test_hours_that_are_named_after_the_clock_are_not_counted(span):
    times = hours(*span, "America/Chicago")
    rows = pd.DataFrame({"day": times.strftime("%F"), "hour": times.hour + 1, "x": 1.0})
    ends = (times + pd.Timedelta("1h")).tz_convert(None)
    assert read_prices(rows, timezone="America/Chicago").times.tolist() == ends.tolist()


@pytest.mark.parametrize(
    ("span", "warning"),
    [
        (("2024-03-29", "2024-04-02"), "guessed to skip 2024-03-31T02:00; pass timezone="),
        (("2024-10-25", "2024-10-29"), "2024-10-27 is left out; pass timezone="),
        (("2024-10-25", "2024-10-27 09:00"), "guessed not to change on 2024-10-27"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*missing value")
def test_numbered_periods_with_no_zone_are_warned_of(span, warning):
    with pytest.warns(UserWarning, match=warning):
        read_prices(numbered(hours(*span, "Europe/Berlin", "30min"), "30min"))


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("style", ["counted", "from 0", "from 1"])
def test_a_few_numbered_rows_keep_the_history_s_style_after_a_change(day, style):
    times = hours("2023-10-25", pd.Timestamp(day) + pd.Timedelta("1D"), "Europe/Berlin")
    rows = numbered(times, "1h", "hour").assign(x=times.hour)
    if style != "counted":
        rows["hour"] = times.hour + (style == "from 1")
    controller = ECHO.fit(rows[:200], math.inf, column="x", timezone="Europe/Berlin", notice=1)
    assert controller.decide(0, f"{day} 21:00", rows[-4:]).path == [21, 22, 23]
    assert controller.decide(0, f"{day} 23:00", rows[-1:]).path == [23]


def test_a_few_hours_after_the_first_change_that_a_history_meets_are_warned_of():
    times = hours("2024-10-20", "2024-10-27 12:00", "Europe/Berlin")
    rows = numbered(times, "1h", "hour").assign(x=times.hour)
    controller = ECHO.fit(rows[:150], math.inf, column="x", timezone="Europe/Berlin")
    with pytest.warns(UserWarning, match="hours of 2024-10-27 follow the clock"):
        assert controller.decide(0, "2024-10-27 10:00", rows[-3:]).path == [10, 11]


@pytest.mark.parametrize("zone", ["America/Santiago", "America/Havana", "Asia/Beirut"])
def test_a_date_needs_no_midnight(zone):
    days = pd.date_range("2024-01-01", "2024-12-31")
    steps = bench.backtest(CLOCK, noise(days), days[60], timezone=zone).steps
    assert steps.index.date.tolist() == days[60:].date.tolist()


def test_a_till_s_log_shows_the_repeated_hour_by_going_back():
    sales = ["01:30", "02:10", "02:50", "02:05", "02:20", "02:40", "03:30"]
    log = pd.Series(1, pd.to_datetime([f"2024-10-27 {each}" for each in sales]))
    found = read_prices(log, every="1h", combine="sum", fill=0, timezone="Europe/Berlin")
    assert found.prices.tolist()[:3] == [1, 2, 3]


def test_a_step_in_the_repeated_hour_is_told_by_its_offset_or_its_fold():
    times = hours("2024-10-20", "2024-10-28", "Europe/Berlin")
    series = pd.Series(np.arange(len(times)) % 24, times, name="x")
    controller = ECHO.fit(series[:"2024-10-25"], math.inf, notice=1)
    naive = pd.Timestamp("2024-10-27 02:00")
    steps = naive, naive.replace(fold=1), "2024-10-27T02:00+01:00"
    assert [controller.decide(0, step, past=series).action for step in steps] == [2, 3, 3]
    with pytest.warns(UserWarning, match="comes twice"):
        controller.decide(0, "2024-10-27 02:00", past=series)


def test_a_back_test_s_csv_keeps_the_offsets(here):
    (here / "meter.py").write_text(
        "from lookahead_gym import System\nmeter = System(lambda s, a, x: (0, x), [0], [0])"
    )
    series = noise(hours("2024-10-20", "2024-10-28", "Europe/Berlin"))
    series.to_csv("h.csv")
    command = "backtest System --env-arg system=meter:meter --env-arg history=h.csv --csv out.csv"
    assert CliRunner().invoke(main, command).exit_code == 0
    written = pd.read_csv("out.csv")["time"].tolist()
    assert written == series.index.astype(str).tolist()[-len(written) :]
    assert "2024-10-27 02:00:00+01:00" in written
