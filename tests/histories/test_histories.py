"""Histories of quantities. Each expected value is the arithmetic of the constants written here."""

import subprocess
import sys
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lookahead_gym import read_prices
from lookahead_gym.histories.reader import read_history
from lookahead_gym.histories.reading import Reading

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAYS = pd.date_range("2024-01-01", periods=28)  # from a Monday
HOURS = pd.date_range("2024-01-01", periods=24 * 21, freq="h")
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def read(history, horizon, **reading):
    return read_history(history, horizon, None, Reading.of(reading))


def totals(history, horizon, **reading):
    return read(history, horizon, **reading).inputs.sum(axis=1).tolist()


@pytest.fixture
def file(tmp_path):
    def write(*lines):
        (tmp_path / "h.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "h.csv"

    return write


def outcome(history, horizon, **reading):
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            found = read(history, horizon, **reading)
        except ValueError as error:
            return str(error).rpartition(";")[2]
    return found.values.tolist(), found.slots.tolist(), list(found.names), len(said)


@pytest.mark.slow
@given(
    step=st.sampled_from(["h", "D", "B", "W", "MS"]),
    spelling=st.sampled_from([None, "index", "parts", "%Y%m%d %H:%M", "%b %d, %Y %H:%M", "zoned"]),
    dropped=st.sets(st.integers(0, 119), max_size=4),
    blank=st.sets(st.integers(0, 119), max_size=3),
    newest_first=st.booleans(),
    horizon=st.sampled_from([12, 24, np.inf]),
    reading=st.sampled_from([{}, {"fill": 0}, {"every": "1W", "combine": "sum"}]),
)
def test_a_frame_and_its_file_agree(
    tmp_path, step, spelling, dropped, blank, newest_first, horizon, reading
):
    times = pd.date_range("2024-03-29", periods=120, freq=step)
    frame = pd.DataFrame({"time": times, "demand": np.arange(120) % 11 / 8})
    frame.loc[list(blank), "demand"] = np.nan
    if spelling == "parts":
        parts = {name: getattr(times, name) for name in ("year", "month", "day", "hour")}
        frame = frame.assign(**parts).drop(columns="time")
    elif spelling == "zoned":
        frame["time"] = times.tz_localize("UTC").tz_convert("Europe/Berlin")
    elif spelling not in (None, "index"):
        frame["time"] = times.strftime(spelling)
    frame = frame.drop(list(dropped))[:: -1 if newest_first else 1]
    frame = frame.set_index("time") if spelling == "index" else frame
    frame.to_csv(tmp_path / "h.csv", index=spelling == "index")
    reading = reading | {"column": "demand"}
    assert outcome(frame, horizon, **reading) == outcome(tmp_path / "h.csv", horizon, **reading)


def test_a_price_beside_a_demand_is_taken_with_a_warning_and_never_with_an_infinite_horizon(file):
    path = file("date,demand,price", *(f"{day:%F},5,2" for day in DAYS))
    with pytest.warns(UserWarning, match="from 'price', not from 'demand'; pass column="):
        assert totals(path, 7) == [14] * 4
    with pytest.raises(ValueError, match="pass column= one of 'demand', 'price'"):
        read(path, np.inf)
    assert totals(path, 7, column="demand") == [35] * 4
    assert read(path, 7, column=["price", "demand"]).values[0].tolist() == [2, 5]


SOLD = np.resize([1, 2, 0, 1, 1, 0, 0, 0, 3, 0, 1, 0, 2, 1], 28)
MIXED = pd.concat(
    [
        pd.Series(4.0, HOURS[:48]),
        pd.Series(1.0, pd.date_range("2024-01-03", periods=288, freq="15min")),
    ]
)


@pytest.mark.parametrize(
    ("history", "horizon", "advice", "expected"),
    [
        (pd.Series(1, DAYS.repeat(3)), 7, {"combine": "sum"}, [21] * 4),
        (pd.Series(SOLD, DAYS)[SOLD > 0], 7, {"every": "1D", "fill": 0}, [5, 7, 5, 7]),
        (MIXED, 96, {"combine": "sum"}, [96] * 5),
        (MIXED, 96, {"combine": "mean"}, [384, 384, 96, 96, 96]),
        (pd.Series(2, DAYS).mask(DAYS.day_of_week == 6), 7, {"fill": 0}, [12] * 4),
        (pd.Series(2, DAYS).mask(DAYS.day_of_week == 6), 7, {"horizon": 6}, [12] * 4),
        (
            pd.DataFrame({"product": [1, 2, 3] * 28, "sales": [5, 6, 7] * 28}, DAYS.repeat(3)),
            7,
            {"where": "product=1"},
            [35] * 4,
        ),
    ],
)
def test_an_error_s_advice_leads_to_the_right_answer(history, horizon, advice, expected):
    known = {"horizon": horizon} | ({"column": "sales"} if history.ndim > 1 else {})
    with pytest.raises(ValueError) as error:
        read(history, **known)
    assert "price" not in str(error.value)
    for name, value in advice.items():
        assert f"{name}={value!r}".replace("'", '"') in str(error.value)
    assert totals(history, **known | advice) == expected


def test_a_till_s_log_adds_up_to_what_pandas_makes_of_it():
    seconds = np.random.default_rng(0).integers(0, 28 * 86400, 150)
    log = pd.Series(1, DAYS[0] + pd.to_timedelta([0, *seconds, 28 * 86400 - 1], "s"))
    with pytest.raises(ValueError, match=r"every=.*combine="):
        read(log, 7)
    daily = read(log, 7, every="1D", combine="sum", fill=0).values[:, 0]
    assert daily.tolist() == log.resample("D").sum().tolist()


def test_a_day_that_lacks_some_readings_is_a_gap_and_no_low_total():
    with pytest.warns(UserWarning, match="1 incomplete episode .*2024-01-08"):
        found = totals(pd.Series(1, HOURS.delete(200)), 7, every="1D", combine="sum")
    assert found == [168, 168]


def test_months_are_shared_out_over_their_own_days():
    months = pd.Series([31.0, 29, 31], pd.date_range("2024-01-01", periods=3, freq="MS"))
    assert read(months, np.inf, every="1D", combine="sum").values.ravel().tolist() == [1] * 91


@pytest.mark.parametrize(
    ("times", "horizon", "count"),
    [
        (HOURS + pd.Timedelta("30min"), 24, 21),
        (HOURS[(HOURS.hour >= 9) & (HOURS.hour < 17)], 8, 21),
        (HOURS[HOURS.day_of_week < 5], 120, 3),
        (DAYS[DAYS.day_of_week.isin([0, 2, 4])], 3, 4),
        (pd.date_range("2015-01-04", periods=39, freq="28D"), 13, 3),
    ],
)
def test_opening_times_and_odd_steps_make_whole_episodes(times, horizon, count):
    assert totals(pd.Series(1, times), horizon) == [horizon] * count


@pytest.mark.parametrize(
    ("series", "horizon", "told", "count"),
    [
        (pd.Series(1, DAYS.delete(range(7, 14))), 7, "1 incomplete episode .*2024-01-08", 3),
        (pd.Series(1, DAYS[:-2]), 7, "unfinished, with 5 steps from 2024-01-22", 3),
        (pd.Series(1, DAYS[2:-5]), 7, "step 0 of each episode is Wednesday", 3),
        (pd.Series(1, HOURS.delete(range(24, 48))), 24, "1 incomplete day .*2024-01-02", 20),
        (pd.Series(1, DAYS.append(DAYS[:3])), 7, "copies of other rows", 4),
        (pd.Series(np.ones(15)), 7, "unfinished, with 1 step,", 2),
    ],
)
def test_whatever_is_left_out_or_shifted_is_told(series, horizon, told, count):
    with pytest.warns(UserWarning, match=told):
        assert totals(series, horizon) == [horizon] * count


def test_one_open_sunday_is_named_and_shifts_no_week():
    year = pd.date_range("2024-01-01", periods=364)
    opened = year[(year.day_of_week < 6) | (year == "2024-12-15")]
    with pytest.warns(UserWarning, match="2024-12-15; pass fill=0"):
        weeks = read(pd.Series(opened.day_of_week, opened), 6).inputs
    assert weeks.tolist() == [list(range(6))] * 52


def test_years_of_weeks_stay_in_january():
    weeks = pd.date_range("1980-01-06", "2019-12-29", freq="W")
    with pytest.warns(UserWarning, match="7 53rd weeks"):
        names = read(pd.Series(1, weeks), 52).names
    assert [name[:9] for name in names] == [f"{year}-01-0" for year in range(1980, 2020)]


LAYOUTS = {
    "a year to a row": (
        ["Year;" + ";".join(MONTHS), *(f"{y}" + ";10" * 12 for y in range(1990, 1993))],
        {"horizon": 12},
        120,
    ),
    "stacked headers": (
        ["site,,Upper,Lower", "region,,N,S", "year,week"]
        + [f"{y},{w},2,3" for y in range(1993, 1996) for w in range(1, 53)],
        {"horizon": 52, "column": "Lower"},
        156,
    ),
    "fractions of hours": (
        ["date," + ",".join(str(i / 2) for i in range(48))]
        + [f"{day:%F}" + ",1,2" * 24 for day in DAYS[:3]],
        {"horizon": 48},
        72,
    ),
    "an hour that is no time": (
        ["date,sales,Hour", *(f"{day:%F},5,276" for day in DAYS[:21])],
        {"horizon": 7, "column": "sales", "time_column": "date"},
        35,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_its_totals(file, name):
    lines, arguments, total = LAYOUTS[name]
    assert totals(file(*lines), **arguments) == [total] * 3


def test_a_water_year_runs_from_october():
    table = pd.DataFrame({"Year": [1991, 1992], **{m: [i, i] for i, m in enumerate(MONTHS)}})
    with pytest.warns(UserWarning, match="step 0 of each episode is October"):
        found = read(table[["Year", *MONTHS[9:], *MONTHS[:9]]], None)
    assert found.names == ["1990-10-01", "1991-10-01"]
    assert found.inputs[0].tolist() == [9, 10, 11, *range(9)]


def test_a_day_s_prices_are_read_with_no_header_or_with_the_date_in_the_title(file):
    rows = (f"2024;05;14;{h};{40 + h};0;" for h in range(1, 25))
    bare = read_prices(file("DAY;", *rows, "*"), "column 5")
    hours, cells = (",".join(form.format(h) for h in range(1, 25)) for form in ("HE {}", "{}"))
    path = file("Hourly", "05/14/2024", "", f"Node,Kind,{hours}", f"N,A,{cells}", "N,B" + ",0" * 24)
    titled = read_prices(path, where="Kind=A")
    assert (bare.prices - 40).tolist() == titled.prices.tolist() == list(range(1, 25))
    assert bare.times.tolist() == titled.times.tolist()
    assert (str(bare.times[0]), bare.stamped_at_end) == ("2024-05-14T01:00:00", True)


def test_a_dated_frame_s_columns_are_steps_only_if_they_are_named_so():
    with pytest.raises(ValueError, match="column="):
        read(pd.DataFrame({"load": 3.0, "solar": 1.0}, HOURS), None)
    assert totals(pd.DataFrame(np.ones((4, 7)), DAYS[::7]), None) == [7] * 4
    assert totals(pd.DataFrame(np.ones((28, 24)), DAYS), None) == [24] * 28


def test_with_an_infinite_horizon_every_real_hour_is_a_step():
    hours = pd.date_range("2024-03-30", "2024-10-29", freq="h", tz="Europe/Berlin")
    values = np.random.default_rng(0).permutation(len(hours))
    assert read(pd.Series(values, hours), np.inf).values[:, 0].tolist() == values.tolist()


@pytest.mark.parametrize("own_sheet", [False, True])
def test_a_stray_cell_far_out_is_left_out(tmp_path, own_sheet):
    book = openpyxl.Workbook()
    for row in [["time", "price"], *([f"{hour}", 1] for hour in HOURS[:48])]:
        book.active.append(row)
    sheet = book.create_sheet() if own_sheet else book.active
    sheet["A1"], sheet["XFD1048576"] = "time", "x"
    book.save(tmp_path / "p.xlsx")
    with pytest.warns(UserWarning, match="XFD1048576"):
        assert read_prices(tmp_path / "p.xlsx").prices.sum() == 48


@pytest.mark.slow
def test_pandas_is_imported_only_to_read_a_history():
    code = "import lookahead_gym as g, sys; g.System, g.agents; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "reading", "count", "mean"),
    [
        ("pharmacy_salesdaily", {"column": "N05B"}, 2106, 8.8536),
        ("bakery_kiel_long", {"where": "Warengruppe=1"}, 2119, 124.2977),
        ("feather_monthly_flow", {}, 1380, 370_520.5),
        ("solarhome_2011-2012", {"column": ["GC", "GG"]}, 17_568, 0.67604),
    ],
)
def test_real_histories_have_their_published_means(price_files, name, reading, count, mean):
    values = read(price_files / f"{name}.csv", np.inf, **reading).values[:, 0]
    assert (len(values), values.mean()) == (count, pytest.approx(mean, rel=1e-5))
