"""Every time lands on the right hour, however it is spelt."""

import math
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lookahead_gym import Controller, System, bench, read_prices

CLOCK = System(lambda s, a, x, step: (0, -abs(a - step)), [0], range(24))  # it plays the hour
METER = System(lambda s, a, x: (0, x), [0], [0])  # it pays its input
ZONES = [
    "Europe/Berlin",
    "Europe/London",
    "America/New_York",
    "Australia/Adelaide",
    "Asia/Tokyo",
    "UTC",
]


def hourly(zone, first="2024-01-01", last="2024-03-01"):
    times = pd.date_range(first, last, freq="h", tz=zone, inclusive="left", name="time")
    return pd.Series(np.random.default_rng(0).normal(50, 20, len(times)).round(1), times, name="x")


def store(stored, change, price, hour):
    if not 0 <= stored + change <= 3:
        return None
    return stored + change, -(price + 30 * (17 <= hour < 20)) * change - abs(change)


STORE = System(store, range(4), [0, -1, 1])
WRITERS = {
    "series": lambda frame, _: frame.set_index("time")["x"],
    "pandas": lambda frame, _: frame,
    "polars": lambda frame, _: pl.from_pandas(frame),
    "lazy": lambda frame, _: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame, _: pa.table(frame.to_dict("series")),
    "csv": lambda frame, path: frame.to_csv(path, index=False) or path,
    "parquet": lambda frame, path: frame.to_parquet(path, index=False) or path,
    "xlsx": lambda frame, path: frame.astype({"time": str}).to_excel(path, index=False) or path,
}
spellings = st.tuples(
    st.sampled_from(ZONES), st.sampled_from(list(WRITERS)), st.sampled_from([1, -1, "shuffled"])
)


@pytest.mark.slow
@given(
    st.sampled_from(ZONES),
    st.sampled_from(["03-31", "04-07", "10-27", "11-03", "07-01"]),
    st.integers(-12, 6),
    st.lists(spellings, min_size=3, max_size=3),
)
@settings(max_examples=30)
def test_a_series_gives_the_same_decision_in_any_zone_order_frame_and_file(home, day, hour, spelt):
    whole = hourly(
        home,
        pd.Timestamp(f"2024-{day}") - pd.Timedelta(days=9),
        pd.Timestamp(f"2024-{day}") + pd.Timedelta(days=2),
    )
    now = 9 * 24 + hour
    parts = whole.iloc[: 7 * 24], whole.iloc[:now], whole.iloc[now - 3 : now + 12]
    controller = STORE.fit(parts[0], math.inf, notice=1)
    expected = controller.decide(1, whole.index[now], parts[2].iloc[3:].tolist(), parts[1])

    with tempfile.TemporaryDirectory() as folder:
        sources = []
        for i, (part, (zone, kind, order)) in enumerate(zip(parts, spelt, strict=True)):
            frame = part.tz_convert(zone).reset_index()
            frame = frame.sample(frac=1, random_state=0) if order == "shuffled" else frame[::order]
            sources.append(WRITERS[kind](frame.reset_index(drop=True), Path(folder, f"{i}.{kind}")))
        STORE.fit(sources[0], math.inf, notice=1, timezone=home).save(Path(folder, "c.npz"))
        controller = Controller.load(Path(folder, "c.npz"), STORE)
        step = whole.index[now].tz_convert(spelt[0][0]).isoformat()
        found = controller.decide(1, step, sources[2], sources[1])
    assert (found.path, len(found.path)) == (expected.path, 12)


@pytest.mark.parametrize("home", ZONES)
@pytest.mark.parametrize("spelt_in", ["UTC", "America/Chicago", "Europe/London"])
def test_a_summer_instant_lands_on_its_hour_in_a_winter_history(home, spelt_in):
    step = pd.Timestamp("2024-07-01 17:00", tz=home).tz_convert(spelt_in)
    assert CLOCK.fit(hourly(home), math.inf).decide(0, step).action == 17


def test_offsets_alone_convert_a_time_only_where_every_zone_that_fits_them_agrees(tmp_path):
    hourly("Europe/Berlin").to_csv(path := tmp_path / "h.csv")
    controller = CLOCK.fit(path, math.inf)
    assert controller.decide(0, "2024-03-01T16:00Z").action == 17
    assert controller.decide(0, "2024-07-01T17:00+02:00").action == 17
    with pytest.raises(ValueError, match="timezone="):
        controller.decide(0, "2024-07-01T15:00Z")
    assert (
        CLOCK.fit(path, math.inf, timezone="Europe/Berlin").decide(0, "2024-07-01T15:00Z").action
        == 17
    )


def test_a_history_with_no_zone_warns_of_a_time_that_has_one():
    controller = CLOCK.fit(hourly(None), math.inf)
    with pytest.warns(UserWarning, match="timezone="):
        controller.decide(0, "2024-07-01T15:00Z")
    with pytest.raises(ValueError, match="Europe/Berlin"):
        CLOCK.fit(hourly(None), math.inf, timezone="Europe/Berlim")
    with pytest.raises(ValueError, match="2024-03-31T02:00:00 does not exist"):
        CLOCK.fit(hourly(None, last="2024-04-05"), math.inf, timezone="Europe/Berlin")


@pytest.mark.parametrize(("day", "hours"), [("03-31", [0, 1, 3, 4, 5]), ("10-27", [0, 1, 2, 2, 3])])
def test_a_plan_tells_the_step_function_the_hours_after_a_clock_change(day, hours):
    controller = CLOCK.fit(hourly("Europe/Paris"), math.inf)
    assert controller.decide(0, f"2024-{day} 00:00", [1] * 5).path == hours


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["Europe/Ljubljana", "America/New_York"])
@pytest.mark.parametrize("span", [("2024-10-15", "2024-11-05"), ("2025-02-25", "2025-04-01")])
@pytest.mark.parametrize("at_end", [False, True])
@pytest.mark.parametrize("is_naive", [False, True])
@pytest.mark.filterwarnings("ignore:.*clocks are guessed")
def test_quarter_hours_add_up_to_each_real_hour_at_a_clock_change(zone, span, at_end, is_naive):
    starts = pd.date_range(*span, freq="15min", tz=zone, inclusive="left")
    values = np.random.default_rng(0).integers(9, size=len(starts))
    stamps = starts + pd.Timedelta(minutes=15 * at_end)
    use = pd.Series(values, stamps.tz_localize(None) if is_naive else stamps, name="kwh")
    steps = bench.backtest(
        METER, use, starts[400].tz_localize(None), every="1h", combine="sum", stamped_at_end=at_end
    ).steps
    hours = starts[400::4]
    assert steps["kwh"].tolist() == values[400:].reshape(-1, 4).sum(axis=1).tolist()
    assert steps.index.tolist() == (hours.tz_localize(None) if is_naive else hours).tolist()


def test_a_back_test_plays_a_repeated_hour_s_quarters_in_order_and_keeps_the_zone():
    times = pd.date_range("2024-10-20", "2024-10-28", freq="15min", tz="Europe/Berlin")
    series = pd.Series(np.random.default_rng(0).random(len(times)), times, name="x")
    steps = bench.backtest(METER, series, "2024-10-27").steps
    assert str(steps.index.tz) == "Europe/Berlin"
    assert steps["x"].to_dict() == series["2024-10-27":].to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["h", "15min"])
@pytest.mark.parametrize("argument", ["forecast", "past"])
def test_a_dict_of_series_keeps_both_passes_through_a_repeated_hour(freq, argument):
    echo = System(lambda s, a, x: (0, -abs(a - x[0])), [0], range(16))  # it plays its first input
    fitted = pd.date_range("2024-10-01", periods=500, freq=freq, tz="Europe/Berlin")
    history = pd.DataFrame({"x": fitted.hour % 16, "y": 1}, fitted)
    controller = echo.fit(history, math.inf, column=["x", "y"], notice=3)
    night = pd.date_range("2024-10-27 01:00", periods=16, freq=freq, tz="Europe/Berlin")
    given = {argument: {"x": pd.Series(range(16), night), "y": pd.Series(1, night)}}
    with warnings.catch_warnings(action="ignore"):  # of the weeks with no data
        paths = [controller.decide(0, step, **given).path[:3] for step in night[:14]]
    assert paths == [[n, n + 1, n + 2] for n in range(14)]


def test_fill_invents_no_step_in_the_hour_that_is_skipped():
    series = hourly("Europe/Berlin", "2024-03-20", "2024-04-02")
    assert len(bench.backtest(METER, series, "2024-03-31", fill=0).steps) == 23 + 24


@pytest.mark.slow
@pytest.mark.parametrize(
    ("freq", "is_open", "told"),
    [
        ("h", lambda t: (t.hour >= 8) & (t.hour < 20), lambda t: t.hour),
        (
            "h",
            lambda t: (t.hour >= 8) & (t.hour < np.where(t.day_of_week < 5, 20, 13)),
            lambda t: t.hour,
        ),
        ("D", lambda t: t.day_of_week > 0, lambda t: t.day_of_week),
    ],
)
def test_the_fourth_argument_is_the_hour_or_weekday_where_some_are_closed(
    freq, is_open, told, tmp_path
):
    times = pd.date_range("2024-01-01", "2024-03-01", freq=freq)
    series = pd.Series(1.0, times[is_open(times)])
    steps = bench.backtest(CLOCK, series).steps
    assert steps["action"].tolist() == told(steps.index).tolist()
    CLOCK.fit(series, math.inf).save(tmp_path / "c.npz")
    assert Controller.load(tmp_path / "c.npz", CLOCK).decide(0, steps.index[3]).action == told(
        steps.index[3]
    )


def test_a_dated_forecast_is_aligned_with_the_step():
    controller = STORE.fit(hourly(None), math.inf, notice="13:00")
    today = hourly(None, "2024-03-01", "2024-03-02")
    now = "2024-03-01 10:00"
    expected = controller.decide(2, now, today[now:].tolist()).path
    for forecast in (today, today.to_frame(), today[::-1], {"x": today}, read_prices(today)):
        assert controller.decide(2, now, forecast).path == expected
    with pytest.raises(ValueError, match="no value for step 2024-03-01 10:00"):
        controller.decide(2, now, today["2024-03-01 11:00":])
    with pytest.warns(UserWarning, match="gap"):
        assert len(controller.decide(2, now, today.drop(today.index[14])).path) == 4


@pytest.mark.parametrize("fill", [None, 0])
def test_a_past_that_stopped_long_ago_gets_a_warning_and_is_not_filled(fill):
    days = pd.date_range("2024-01-01", periods=400)
    sold = pd.Series(np.random.default_rng(0).poisson(20, 400), days, name="sold")
    kiosk = System(lambda s, a, x: (0, 3 * min(a, x) - 1.2 * a), [0], range(41))
    controller = kiosk.fit(sold[:300], math.inf, notice=0, fill=fill)
    with pytest.warns(UserWarning, match="no 'sold' for the 30 days"):
        assert 18 <= controller.decide(0, days[399], past=sold[:369]).action <= 24
    with warnings.catch_warnings(action="error"):
        controller.decide(0, days[399], past=sold[:398])
