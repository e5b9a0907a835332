"""How `decide` reads a past and a forecast, and what counts as not having happened yet."""

import math

import numpy as np
import pandas as pd
import pytest

from lookahead_gym import Controller, System, bench

INF = math.inf
DAYS = pd.date_range("2024-01-01", periods=140)  # from a Monday
TODAY = DAYS[-1] + pd.Timedelta("1D")
ECHO = System(lambda s, a, x: (0, -abs(a - x)), [0], range(100))  # it plays what it expects
FIRST = System(lambda s, a, x: (0, -abs(a - x[0])), [0], range(100))
PROMO = (np.random.default_rng(0).random(200) < 0.3) * 1.0


def stores():
    return pd.concat(
        pd.DataFrame({"Date": DAYS, "Store": store, "Units": units})
        for store, units in ((1, 10), (2, 40))
    )


@pytest.mark.parametrize("index", [[], ["Date"], ["Date", "Store"]])
@pytest.mark.parametrize("argument", ["past", "forecast"])
def test_where_filters_a_past_and_a_forecast_too(index, argument):
    sales = stores().set_index(index) if index else stores()
    how = {"column": "units", "where": "store=1", "every": "1D", "combine": "sum", "notice": 1}
    assert ECHO.fit(sales, INF, **how).decide(0, DAYS[-1], **{argument: sales}).action == 10


def test_a_past_whose_filter_has_another_name_is_warned_of():
    how = {"column": "Units", "where": "Store=1", "every": "1D", "combine": "sum"}
    controller = ECHO.fit(stores(), INF, **how)
    assert controller.decide(0, TODAY, past=pd.Series(10, DAYS)).action == 10
    with pytest.warns(UserWarning, match="no column 'Store'.*one of 'Shop'"):
        controller.decide(0, TODAY, past=stores().rename(columns={"Store": "Shop"}))


def test_a_placeholder_and_a_gap_are_read_in_a_list_too():
    waves = pd.Series(np.arange(140) // 20 % 2 * 50.0, DAYS)
    controller = ECHO.fit(waves, INF, missing=-1, fill=50)
    actions = [controller.decide(0, TODAY, past=[x] * 3).action for x in (50, -1, np.nan, 0)]
    assert actions[0] == actions[1] == actions[2] > 40 > actions[3]


def test_a_few_rows_are_read_by_the_history_s_habits(tmp_path):
    hours = pd.date_range("2024-01-20", "2024-02-02 02:00", freq="30min")
    periods = hours.hour * 2 + hours.minute // 30 + 1
    rows = pd.DataFrame({"day": hours.strftime("%d/%m/%Y"), "period": periods, "x": periods + 0.0})
    controller = ECHO.fit(rows[:-53], INF, column="x", notice=2)
    rows[-8:].to_csv(tmp_path / "today.csv", index=False)
    assert controller.decide(0, "2024-02-02 01:00", past=tmp_path / "today.csv").path == [3, 4]


def test_two_sales_some_days_apart_are_not_shared_out():
    sales = pd.Series(5, DAYS[np.random.default_rng(0).random(140) < 0.7])
    controller = ECHO.fit(sales, INF, every="1D", combine="sum", fill=0, notice=4)
    coming = pd.Series([30, 60], TODAY + pd.to_timedelta([0, 3], "D"))
    assert controller.decide(0, TODAY, past=coming).path == [30, 0, 0, 60]


@pytest.mark.parametrize("leads", [None, 2])
def test_a_past_gives_its_forecast_column_after_saving_too(leads, tmp_path):
    demand = np.random.default_rng(0).integers(5, 40, 142) * 1.0
    frame = pd.DataFrame({"demand": demand[:-1], "now": demand[:-1], "next": demand[1:]})
    frame.index = DAYS.append(pd.DatetimeIndex([TODAY]))
    frame.loc[TODAY, "demand"] = np.nan
    columns = ["now", "next"] if leads else "now"
    controller = ECHO.fit(frame[:-1], INF, column="demand", forecast_column=columns)
    controller.save(tmp_path / "c.npz")
    controller = Controller.load(tmp_path / "c.npz", ECHO)
    assert controller.decide(0, TODAY, past=frame).path == demand[140:][: leads or 1].tolist()
    assert controller.decide(0, TODAY, frame).path == demand[140:][: leads or 1].tolist()
    with pytest.warns(UserWarning, match="came with forecasts of 'demand', and past has none"):
        controller.decide(0, TODAY, past=frame[["demand"]])


@pytest.mark.parametrize("notice", [None, {"promo": 7}])
@pytest.mark.filterwarnings("ignore:.*not over yet")
def test_fill_leaves_the_future_alone(notice):
    days = pd.date_range(DAYS[0], periods=200)
    frame = pd.DataFrame({"demand": 10 + 20 * PROMO, "promo": PROMO}, days)
    frame.loc[TODAY:, "demand"] = np.nan
    frame.loc[TODAY, "promo"] = 1
    how = {"column": ["demand", "promo"], "notice": notice, "fill": 0}
    forecast = None if notice else {"promo": [1]}  # with a notice, the fitted rows have it
    assert FIRST.fit(frame, INF, **how).decide(0, TODAY, forecast).action == 30
    assert bench.backtest(FIRST, frame, **how).steps.index[[0, -1]].tolist() == [
        DAYS[112],
        DAYS[-1],
    ]


def test_a_flag_that_is_empty_unless_it_is_set_is_filled_up_to_the_present():
    flag = np.where(np.arange(140) < 100, PROMO[:140], 0)
    frame = pd.DataFrame({"demand": 10 + 20 * flag, "promo": np.where(flag, 1, np.nan)}, DAYS)
    how = {"column": ["demand", "promo"], "notice": {"promo": 1}, "fill": {"promo": 0}}
    steps = bench.backtest(FIRST, frame, **how).steps
    assert (steps.index[-1], set(steps["promo"]), set(steps["action"])) == (DAYS[-1], {0}, {10})


def test_a_past_that_stops_within_its_notice_is_not_filled():
    controller = ECHO.fit(pd.Series(50, DAYS), INF, fill=0, notice=3)
    with pytest.warns(UserWarning, match="only 1 step of its notice"):
        assert controller.decide(0, TODAY, past=pd.Series(20, [TODAY])).path == [20]


def test_a_held_value_lasts_through_the_notice():
    tariff = pd.Series(np.arange(14) % 2 * 30 + 20, DAYS[::10])
    controller = ECHO.fit(tariff, INF, every="1D", combine="hold", notice=2)
    assert controller.decide(0, DAYS[-3], past=tariff).path == [50, 50]


@pytest.mark.parametrize("fill", [None, 0])
@pytest.mark.parametrize("days", [slice(1), slice(4), slice(2, 7)])
def test_a_forecast_of_a_part_of_a_week_is_not_its_total(days, fill):
    sales = pd.Series(10, pd.date_range(end=DAYS[-1], periods=7 * 30))
    controller = ECHO.fit(sales, INF, every="W", combine="sum", fill=fill, period=1)
    coming = pd.Series(12, pd.date_range(TODAY, periods=14))
    with pytest.raises(ValueError, match="only a part of the week from 2024-05-20"):
        controller.decide(0, TODAY, coming[days])
    with pytest.warns(UserWarning, match="only a part of the week from 2024-05-27"):
        assert controller.decide(0, TODAY, coming[:10]).path == [84]
    assert controller.decide(
        0, TODAY, coming.resample("W-MON", label="left", closed="left").sum()
    ).path == [84, 84]


def till():
    sold = (3 + 4 * PROMO[:140]).astype(int) + np.random.default_rng(1).integers(3, size=140)
    minutes = np.random.default_rng(2).integers(9 * 60, 17 * 60, sold.sum())
    times = DAYS.repeat(sold) + pd.to_timedelta(minutes, "min")
    return pd.DataFrame({"units": 1, "promo": PROMO[:140].repeat(sold)}, times), sold


def test_a_till_s_units_add_up_and_its_flag_does_not():
    log, sold = till()
    how = {"column": ["units", "promo"], "every": "1D", "notice": {"promo": 1}}
    with pytest.warns(UserWarning, match="pass combine={'units': 'sum', 'promo': 'mean'}"):
        bench.backtest(FIRST, log, combine="sum", **how)
    steps = bench.backtest(FIRST, log, combine={"units": "sum", "promo": "mean"}, **how).steps
    assert steps[["units", "promo"]].T.values.tolist() == [
        sold[112:].tolist(),
        PROMO[112:140].tolist(),
    ]


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"combine": {"units": "sum"}}, "how the rows of 'promo' make steps"),
        ({"combine": {"units": "sum", "promo": "max"}}, "max"),
        ({"combine": "mean", "fill": {"unit": 0}}, "input in fill 'unit'.*units"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*irregular")
def test_a_dict_by_input_is_checked(how, cause):
    with pytest.raises(ValueError, match=cause):
        FIRST.fit(till()[0], INF, column=["units", "promo"], every="1D", **how)


@pytest.mark.filterwarnings("ignore:the run skips", "ignore:.*missing value")
def test_a_back_test_shows_nothing_from_beyond_a_gap_at_the_wrong_lead():
    numbers = np.arange(140.0) % 45
    frame = pd.DataFrame({"x": numbers, "a": numbers, "b": numbers + 1, "c": numbers + 2}, DAYS)
    frame.loc[DAYS[121], "x"] = np.nan
    shown = {}

    def listener(state, time, forecast, past):
        shown[time] = forecast
        return 0

    bench.backtest(ECHO, frame, DAYS[120], listener, column="x", forecast_column=["a", "b", "c"])
    assert shown[DAYS[120]] == [30, 31, 32]
    bench.backtest(ECHO, frame, DAYS[120], listener, column="x", notice=3)
    assert shown[DAYS[120]] == [30]


def test_a_back_test_warns_if_the_shop_opens_on_new_days():
    is_open = (DAYS.day_of_week < 6) | (DAYS[112] <= DAYS)
    with pytest.warns(UserWarning, match="days of the week that have rows are not the same"):
        bench.backtest(ECHO, pd.Series(5, DAYS[is_open]), DAYS[112])


@pytest.mark.parametrize("fill", [None, 0])
def test_a_held_input_lasts_through_the_rows_of_another(fill):
    tariff = pd.Series(np.arange(14) % 3 + 1.0, DAYS[::10])
    frame = pd.DataFrame({"units": 5, "tariff": tariff}, DAYS)
    how = {"every": "1D", "combine": {"units": "sum", "tariff": "hold"}, "fill": fill}
    steps = bench.backtest(FIRST, frame, column=list(frame), **how).steps
    assert steps["tariff"].tolist() == frame["tariff"].ffill()[112:].tolist()


def test_a_store_with_no_row_in_a_short_past_sold_nothing():
    waves = pd.DataFrame({"Store": 1, "Units": np.arange(140) // 20 % 2 * -50 + 50}, DAYS)
    controller = ECHO.fit(waves, INF, column="Units", where="Store=1", fill=0)
    others = pd.DataFrame({"Store": 2, "Units": 9}, pd.date_range(TODAY, periods=3))
    actions = [
        controller.decide(0, TODAY + pd.Timedelta("3D"), past=past).action
        for past in (others, others.assign(Store=1, Units=0))
    ]
    assert actions[0] == actions[1] < 10


def test_rows_after_a_numbered_step_are_not_its_past():
    waves = np.arange(200) // 20 % 2 * 50.0
    controller = ECHO.fit(waves[:140], INF)
    assert controller.decide(0, 170, past=waves).action < 10
    with pytest.warns(UserWarning, match="only 170 steps come before"):
        controller.decide(0, 170, past=waves + 1)

    weeks = pd.Series(np.random.default_rng(0).choice([0, 50], 20).repeat(7), DAYS)
    coming = pd.Series([0, 0, 0, 50, 50, 50, 50], pd.date_range(TODAY, periods=7))
    assert ECHO.fit(weeks, 7).decide(0, 3, past=coming).action < 10


def test_two_of_a_day_s_hours_are_not_its_total():
    hours = pd.date_range(DAYS[0], TODAY + pd.Timedelta("1D"), freq="h", inclusive="left")
    meter = pd.Series(2, hours)
    controller = ECHO.fit(meter[:-24], INF, every="1D", combine="sum")
    assert controller.decide(0, TODAY, meter[-24:]).action == 48
    with pytest.raises(ValueError, match="only a part of the day"):
        controller.decide(0, TODAY, meter[-24::12])


@pytest.mark.parametrize("fill", [None, 0])
@pytest.mark.filterwarnings("ignore:.*irregular")
def test_two_logs_in_one_table_are_combined_each_from_its_own_rows(fill):
    log, sold = till()
    hours = pd.date_range(DAYS[0], TODAY, freq="h", inclusive="left")
    both = pd.concat([log[["units"]], pd.DataFrame({"warmth": 20.0}, hours)])
    how = {"every": "1D", "combine": {"units": "sum", "warmth": "mean"}, "fill": fill}
    steps = bench.backtest(FIRST, both, column=list(both), **how).steps
    assert (steps["units"].tolist(), set(steps["warmth"])) == (sold[112:].tolist(), {20})


def test_a_log_that_stops_in_yesterday_s_morning_is_not_its_total():
    times = DAYS.repeat(40) + pd.to_timedelta(
        np.random.default_rng(0).integers(540, 1080, 5600), "min"
    )
    log = pd.Series(1, times).sort_index()
    controller = ECHO.fit(log[: DAYS[-2]], INF, every="1D", combine="sum")
    with pytest.warns(UserWarning, match="only a part of the day from 2024-05-19"):
        assert controller.decide(0, TODAY, past=log[: DAYS[-1] + pd.Timedelta("11h")]).action == 40
