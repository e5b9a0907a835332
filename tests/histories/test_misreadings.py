"""What could be misread is read right, or named in a warning or an error."""

import csv
import datetime
import io
import math
import warnings

import gymnasium as gym
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

from lookahead_gym import System, bench, read_prices
from lookahead_gym.cli import main
from lookahead_gym.histories.reader import read_history
from lookahead_gym.histories.reading import Reading

METER = System(lambda s, a, x: (0, x), [0], [0])
DAYS = pd.date_range("2024-01-01", periods=140)
HOURS = pd.date_range("2024-01-01", periods=240, freq="h")


def read(source, **reading):
    history = read_history(source, math.inf, None, Reading.of(reading))
    return pd.Series(history.values[:, 0], history.times(slice(None)) if history.calendar else None)


def noise(index):
    return pd.Series(np.random.default_rng(0).integers(1, 9, len(index)) * 1.0, index, name="x")


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "h.csv").write_text(text, encoding)
    return tmp_path / "h.csv"


@pytest.mark.parametrize("every", ["YS-OCT", "YE-SEP", "QS-FEB", "QE-NOV", "W-WED", "MS"])
def test_every_keeps_its_anchor(every):
    daily = noise(pd.date_range("2001-01-01", "2009-12-31"))
    totals = daily.resample(every).sum().tolist()
    with warnings.catch_warnings(record=True, action="always") as said:
        found = read(daily, every=every, combine="sum", fill=0).tolist()
    # Only months start and end with the data. A part of a step is left out, with a warning.
    assert (found, len(said)) == ((totals, 0) if every == "MS" else (totals[1:-1], 2))


@pytest.mark.parametrize("every", ["W", "W-FRI", "ME", "QE"])
def test_a_date_that_ends_a_week_or_a_quarter_is_its_last_day(every):
    totals = noise(pd.date_range("2020-01-01", "2024-12-31")).resample(every).sum()
    daily = read(totals, every="1D", combine="sum", stamped_at_end=True)
    assert daily.resample(every).sum().to_dict() == pytest.approx(totals.to_dict())


def test_years_of_365_days_keep_to_the_calendar():
    flow = noise(pd.date_range("2000-01-01", "2019-12-31"))
    with pytest.warns(UserWarning, match="5 leap days left out"):
        years = read_history(flow, 365, None, Reading())
    assert list(years.names) == [f"{year}-01-01" for year in range(2000, 2020)]
    assert years.inputs[:, -1].tolist() == flow[flow.index.is_year_end].tolist()
    continuing = read_history(flow, math.inf, None, Reading())
    assert not (continuing.places(365)[flow.index.is_year_start] % 365).any()


def test_a_polars_frame_is_read_by_its_column_names():
    frame = pl.DataFrame({"day": DAYS.date.tolist(), "load": [1.0] * 140, "price": [50.0] * 140})
    steps = bench.backtest(
        System(lambda s, a, x: (0, x[0]), [0], [0]), frame, column=["price", "load"]
    ).steps
    assert (steps["reward"].iloc[0], steps.index[-1]) == (50, DAYS[-1])


def test_a_damaged_parquet_file_is_named(tmp_path):
    noise(DAYS).to_frame().to_parquet(path := tmp_path / "h.parquet")
    assert read(path).tolist() == noise(DAYS).tolist()
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match=r"h\.parquet is a damaged Parquet file"):
        read(path)


@pytest.mark.parametrize(
    ("kept", "other"),
    [(10**17 + 1, 10**17 + 2), (True, False), (0.375, 0.5), (np.float32(0.1), np.float32(0.2))],
)
def test_where_keeps_the_same_rows_of_a_frame_as_of_its_file(kept, other, tmp_path):
    days = pd.DataFrame({"date": DAYS})
    frame = pd.concat([days.assign(x=1, key=kept), days.assign(x=100, key=other)])
    for source in (frame, written(tmp_path, frame.to_csv(index=False))):
        assert set(read(source, column="x", where={"key": kept}, combine="sum")) == {1}


def test_a_tariff_of_changes_is_read_by_following_the_advice():
    changes = {0: 0.3, 10: 0.0, 13: 0.3, 17: 0.4, 22: 0.3}
    tariff = pd.Series({day + pd.Timedelta(hours=h): p for day in DAYS for h, p in changes.items()})
    with pytest.raises(ValueError, match='combine="hold" for a value that lasts'):
        read(tariff)
    with pytest.warns(UserWarning, match='combine="hold"'):
        read(tariff, every="1h", combine="mean")
    assert (
        read(tariff, every="1h", combine="hold").to_dict() == tariff.resample("h").ffill().to_dict()
    )


def test_a_level_that_is_logged_on_change_is_weighted_by_time():
    logged = dict.fromkeys(HOURS, 100.0)
    logged |= {
        hour + pd.Timedelta(seconds=3240 + 40 * k): 2000.0 for hour in HOURS for k in range(9)
    }
    with pytest.warns(UserWarning, match="irregular times"):
        read(pd.Series(logged), every="1h", combine="mean")
    assert read(pd.Series(logged), every="1h", combine="hold").tolist() == pytest.approx(
        [290] * 240
    )


@pytest.mark.parametrize("every", ["1h", "15min"])
def test_a_held_value_that_is_stamped_at_its_end_starts_before_it(every):
    hourly = noise(HOURS)
    found = read(hourly.shift(freq="h"), every=every, combine="hold", stamped_at_end=True)
    assert found.tolist() == hourly.repeat(len(found) // 240).tolist()
    with pytest.raises(ValueError, match="cannot tell when a value starts"):
        read(hourly[hourly > 4], every=every, combine="hold", stamped_at_end=True)


def test_a_part_of_a_day_is_left_out_after_a_meter_gets_finer():
    quarters = pd.date_range(HOURS[-1] + pd.Timedelta("1h"), periods=96 + 48, freq="15min")
    meter = pd.concat([pd.Series(4, HOURS), pd.Series(1, quarters)])
    with pytest.warns(UserWarning, match="not over yet: 2024-01-12"):
        assert read(meter, every="1D", combine="sum").tolist() == [96] * 11


def test_fill_is_for_a_step_and_not_for_its_cells():
    warmth = pd.Series(20.0, HOURS).mask((HOURS.day == 3) & (HOURS.hour // 6 == 1))
    with pytest.warns(UserWarning, match="6 empty cells of 'value' did not count"):
        assert set(read(warmth, every="1D", combine="mean", fill=0)) == {20}


@pytest.mark.filterwarnings("error")
def test_a_regular_meter_with_opening_hours_is_averaged_without_a_warning():
    series = noise(HOURS[(HOURS.hour >= 9) & (HOURS.hour < 13)])
    assert read(series, every="1D", combine="mean").tolist() == series.resample("D").mean().tolist()


@pytest.mark.parametrize(
    ("series", "warning"),
    [
        (noise(HOURS).cumsum(), "running total"),
        (noise(HOURS).groupby(HOURS.date).cumsum().rename("energy_today"), "running total"),
        (noise(HOURS).rename("Receipt No"), "receipt number"),
        (noise(HOURS).mask(HOURS[30] == HOURS), "missing value: 2024-01-02 06:00"),
        (noise(HOURS.strftime("%Y-%m-%d Kl. %H")), "times in 'index'.*not understood"),
        (noise(HOURS).cumsum().rename("column 3"), "To count the rows"),
        (noise(pd.Index([f"{1 + i // 12}-{1 + i % 12:02}" for i in range(36)])), "such as '1-01'"),
        (noise(DAYS.strftime("%A")), "such as 'Monday'"),
        (noise(pd.Index(DAYS.strftime("%Y%m%d").astype(int))), "index looks like times"),
        (
            noise(DAYS.delete(9).append(pd.DatetimeIndex(["2042-01-10"]))),
            "lines 140: 2042-01-10 is far from all other times, and is left out",
        ),
    ],
)
def test_a_suspect_column_gets_a_warning(series, warning):
    with pytest.warns(UserWarning, match=warning):
        read(series)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Month", np.arange(48) % 12 + 1),
        ("ym", 202001 + np.arange(12)),
        ("t", HOURS.as_unit("ns").asi8),
    ],
)
def test_numbers_that_look_like_times_are_named(name, cells):
    with pytest.warns(UserWarning, match=f"times in '{name}'"):
        read(noise(cells).rename_axis(name).reset_index(), column="x")


def test_times_of_day_that_are_not_read_are_named():
    log = pd.DataFrame({"day": HOURS.date, "when": HOURS.strftime("%H Uhr"), "x": 1})
    with pytest.warns(UserWarning, match="times of day in 'when'"):
        read(log, every="1D", combine="sum")


@pytest.mark.filterwarnings("ignore:.*missing value")
def test_home_assistant_s_placeholders_and_a_list_of_others_are_missing(tmp_path):
    cells = noise(HOURS).astype(object)
    cells.iloc[[5, 6, 7, 8]] = ["unavailable", "unknown", "off", -1]
    assert len(read(written(tmp_path, cells.to_csv()), missing=["off", -1])) == 236


def test_a_hidden_sheet_is_skipped(tmp_path):
    book = openpyxl.Workbook()
    for sheet, value in ((book.active, 999), (book.create_sheet("Data"), 3)):
        for row in [("date", "x"), *((day, value) for day in DAYS.date)]:
            sheet.append(row)
    book.active = 1
    book.worksheets[0].sheet_state = "hidden"
    book.save(tmp_path / "h.xlsx")
    assert set(read(tmp_path / "h.xlsx")) == {3}


STORES = "".join(
    f"{s},{day},{day.month // 4 + 1},{s * day.day}\n" for s in range(1, 41) for day in DAYS.date
)
NEM12 = (
    "100,NEM12,202401020000,A,B\n200,1,E1,E1,E1,N1,1,kWh,30,\n300,20240101,"
    + "1," * 48
    + "A\n900\n"
)


@pytest.mark.parametrize(
    ("text", "encoding", "column", "cause"),
    [
        (
            "date,x\n" + "".join(f"{day},\n" for day in DAYS.date),
            "ascii",
            None,
            "no values in its column 'x'",
        ),
        (noise(DAYS).rename("Ilość").to_csv(), "cp1250", "Ilość", "encoding was guessed.*UTF-8"),
        ("Store,Date,Quarter,x\n" + STORES, "ascii", "x", 'T00:00:00 has two.*where="Store=1"'),
        (NEM12, "ascii", None, "NEM12"),
        (noise(DAYS.strftime("%y-%m-%d")).to_csv(), "ascii", None, "the year may come first"),
    ],
    ids=["empty column", "garbled header", "many stores", "NEM12", "year first"],
)
def test_a_refusal_names_its_cause(text, encoding, column, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        read(written(tmp_path, text, encoding), column=column)


def test_read_prices_and_battery_take_the_reader_s_arguments():
    prices = noise(HOURS).drop(HOURS[30])
    assert read_prices(prices).prices.tolist() == prices.tolist()
    found = read_prices(prices, fill=0, timezone="Asia/Tokyo")
    assert (found.prices[30], found.times[9].item()) == (0, datetime.datetime(2024, 1, 1))
    env = gym.make(
        "Lookahead/Battery-v0",
        prices=prices,
        column="x",
        fill=0,
        every="30min",
        levels=1,
        replay=True,
        holdout=0.8,
    )
    assert (env.unwrapped.mdp.horizon, len(env.unwrapped.days)) == (48, 8)


def test_a_back_test_s_csv_starts_no_formula(here):
    (here / "shop.py").write_text(
        "from lookahead_gym import System\nshop = System(lambda s, a, x: (s, -x), ['=1+1'], ['+1'])"
    )
    noise(DAYS).rename("=2+3").to_csv("h.csv")
    command = "backtest System --env-arg system=shop:shop --env-arg history=h.csv --csv out.csv"
    assert CliRunner().invoke(main, command).exit_code == 0
    header, *_, last = csv.reader((here / "out.csv").read_text().splitlines())
    x = noise(DAYS).iloc[-1]
    assert (header[:2], last) == (
        ["time", "'=2+3"],
        ["2024-05-19", str(x), "'=1+1", "'+1", str(-x)],
    )


@pytest.mark.parametrize("name", ["cost [/day]", "policy [s, S]", ":smile:"])
def test_a_progress_bar_shows_a_name_as_it_is(name, monkeypatch):
    screen = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    bench.backtest(METER, np.ones(50), against={name: lambda *_: 0}, progress=True)
    assert name in screen.getvalue()
