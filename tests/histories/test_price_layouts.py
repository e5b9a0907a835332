"""In each file a price is 10 plus the local hour at which its interval starts."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from click.testing import CliRunner

from lookahead_gym import planning, read_prices
from lookahead_gym.cli import main
from tests.support.playing import DATA, make
from tests.support.spreadsheets import FORMS, saved_again

# Buy in the first four hours and sell in the last four.
VALUE = (30 + 31 + 32 + 33) * 0.9**0.5 - (10 + 11 + 12 + 13) / 0.9**0.5
FILES = {
    "utc_and_local": (72, {}),
    "other_column_named_price": (72, {"price_column": "DK1"}),
    "interval_ends": (191, {"stamped_at_end": True}),
    "two_filters": (72, {"where": ["month=1", "area=A"]}),
    "pipe_in_a_cell": (288, {}),
    "hour_ranges": (72, {"price_column": "DK1"}),
    "half_hour_slots": (144, {}),
    "hour_as_float": (72, {}),
    "hour_25": (72, {}),
    "hour_and_interval": (288, {}),
    "day_a_row": (72, {}),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*left out")


def value(path, **arguments):
    return planning.markov(make("Battery", prices=path, **arguments).mdp).value


def write(folder, header, row, minutes=60, more=()):
    times = [datetime(2024, 10, 24) + timedelta(minutes=m) for m in range(0, 3 * 1440, minutes)]
    lines = [header, *(f"{row(t)},{10 + t.hour}" for t in times), *more]
    (folder / "p.csv").write_text("\n".join(lines), encoding="utf-8")
    return folder / "p.csv"


@pytest.mark.parametrize("form", [None, *FORMS])
@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_the_right_days_however_it_is_saved(name, form, tmp_path):
    path, (count, arguments) = DATA / f"prices/{name}.csv", FILES[name]
    path = saved_again(path, form, tmp_path) if form else path
    assert len(read_prices(path, **arguments).prices) == count
    assert value(path, **arguments) == pytest.approx(VALUE)


@pytest.mark.parametrize(
    ("header", "row", "minutes"),
    [
        ("Year,Month,Day,Hour", lambda t: f"{t.year},{t.month},{t.day},{t.hour}", 60),
        ("day,month,year,HE", lambda t: f"{t.day},{t:%b},{t.year},{t.hour + 1}", 60),
        ("year,month,day,hour,minute", lambda t: f"{t:%Y,%m,%d,%H,%M}", 15),
        ("Date,Settlement Period", lambda t: f"{t:%Y-%m-%d},{t.hour * 2 + t.minute // 30 + 1}", 30),
        ("Date,Hour Ending", lambda t: f"{t:%m/%d/%Y},{t.hour + 1:02}:00", 60),
        ("Date,Hour", lambda t: f"{t:%Y-%m-%d} 00:00:00,H{t.hour + 1}", 60),
        ("Date,From,To", lambda t: f"{t:%d.%m.%Y},{t:%H:%M},{t + timedelta(minutes=15):%H:%M}", 15),
        (
            "START_GMT,OPR_DT,OPR_HR",
            lambda t: f"{t + timedelta(hours=7)},{t:%Y-%m-%d},{t.hour + 1}",
            60,
        ),
    ],
)
def test_times_split_over_columns_are_put_together(tmp_path, header, row, minutes):
    path = write(tmp_path, f"{header},price", row, minutes)
    assert len(read_prices(path).prices) == 3 * 1440 // minutes
    assert value(path) == pytest.approx(VALUE)


@pytest.mark.parametrize("joint", [" ", ","])
@pytest.mark.parametrize(
    "mark", ["02:00", "2B:00", "02:00*", "02:00 B", "02:00 DST", "25:00", "2X"]
)
def test_an_odd_row_at_a_clock_change_costs_its_day_alone(tmp_path, mark, joint):
    day = [f"2024-10-27{joint}{hour:02}:00,500" for hour in range(24)]
    day.insert(3, f"2024-10-27{joint}{mark},600")
    path = write(
        tmp_path, f"date{joint}time,price", lambda t: f"{t:%Y-%m-%d}{joint}{t:%H:%M}", more=day
    )
    with pytest.warns(UserWarning, match="2024-10-27"):
        assert value(path, holdout=0) == pytest.approx(VALUE)


def test_naming_the_utc_column_gives_utc_days():
    path = DATA / "prices/utc_and_local.csv"
    local, utc = read_prices(path), read_prices(path, time_column="datetime_beginning_utc")
    np.testing.assert_array_equal(local.times, utc.clock_times)
    assert local.clock_times[0] == np.datetime64("2024-01-13")
    assert value(path, time_column="datetime_beginning_utc") == pytest.approx(52.81, abs=0.005)


@pytest.mark.parametrize(
    ("name", "question"),
    [("interval_ends", "stamped_at_end=True"), ("other_column_named_price", "'DK1', 'gas_price'")],
)
def test_what_a_file_leaves_open_is_asked(name, question):
    with pytest.raises(ValueError, match=question):
        read_prices(DATA / f"prices/{name}.csv")


def test_advice_never_keeps_one_value_of_a_column_of_times(tmp_path):
    path = write(
        tmp_path, "time,part,price", lambda t: f"{t:%Y-%m-%d %H}:00,{t.minute // 15 + 1}", 15
    )
    path.write_text(
        path.read_text().replace("00:00,1,10", "00:00,1,9").replace("00:00,2,10", "00:00,2,11")
    )
    with (
        pytest.warns(UserWarning, match="taken from 'price', not from 'part'"),
        pytest.raises(ValueError, match=r"two prices; pass time_column=\['time', 'part'\]$"),
    ):
        read_prices(path)
    assert value(path, time_column=["time", "part"]) == pytest.approx(VALUE)


def test_the_command_applies_every_filter_and_says_what_it_read():
    given = f"prices={DATA / 'prices/two_filters.csv'}", "where=month=1", "where=area=A"
    printed = (
        CliRunner()
        .invoke(main, ["plan", "Battery", *(f"--env-arg={each}" for each in given)])
        .output
    )
    assert f"{VALUE:.4f}" in printed
    assert "72 values from 'price', timed by 'time', from 2024-01-29T00:00:00" in printed
    assert "each time starts its interval" in printed
