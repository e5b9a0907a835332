"""A small history, written under a random combination of all the reading and control options."""

import math

import numpy as np
import pandas as pd

ZONE = "Europe/Berlin"
PLAYED = 5  # steps

# The values to draw for each argument of `System.fit` and `bench.backtest`.
# `Log` makes data of names.
OPTIONS = {
    "history": ["frame", "indexed frame", "file"],
    "horizon": [math.inf],  # a back-test has no other
    "terminal_values": [None],  # nor has an infinite horizon any
    "holdout": [0.0, 0.0, "some"],
    "start": ["2024-03-31", "2024-10-27", "2024-06-09", "2024-06-12"],  # around this day's 02:00
    "discount": [1.0, 0.9],
    "period": [None, None, "given"],
    "notice": [None, 0, 1, 3, "13:00", "promo ahead", "promo ahead", "both ahead"],
    "column": [["units"], ["units", "promo"], ["units", "promo"]],
    "price_column": [False, False, True],  # in place of `column`, if there is one input
    "forecast_column": [None, None, "one", "by lead"],
    "forecasts": [False, False, True],  # in place of `forecast_column`
    "time_column": [False, True],
    "where": [None, "store=1", {"Store": 1}],
    "day_first": [None, None, True, False],
    "decimal": [None, ".", ","],
    "missing": [None, -9999, "closed"],
    "stamped_at_end": [None, None, False, True],
    "every": ["1h", "1h", "1D", "1D", "W"],
    "combine": [None, None, "sum", "mean", "hold", "by column"],
    "fill": [None, 0, "by column"],
    "timezone": [None, ZONE],
}
# And for how the data themselves look.
FORMS = {
    "rows": ["metered", "till"],
    "times": ["zoned", "naive", "utc", "unix", "numbered"],
    "holes": [None, "absent", "empty", "closed"],
    "newest_first": [False, True],
}
_STEPS = {"1h": ("h", "30min", 24 * 6), "1D": ("D", "6h", 70), "W": ("W-MON", "D", 175)}


class Log:
    """`rows` has each row's `step` beside what the user sees. Steps from `first` on are played."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.drawn = drawn = {
            name: each[rng.integers(len(each))] for name, each in (OPTIONS | FORMS).items()
        }
        self._make_compatible()
        step, _, self.first = _STEPS[drawn["every"]]
        day = pd.Timestamp(drawn["start"], tz=ZONE)
        around = pd.date_range(end=day, periods=self.first + 1, freq=step)
        if step != "h":  # the clocks change while it plays
            around = around.shift(-int(rng.integers(3)), freq=step)
        self.starts = pd.date_range(around[0], periods=self.first + PLAYED + 60, freq=step)
        self.inputs = drawn["column"]
        self.shown = {None: [], "one": ["guess"], "by lead": ["lead 0", "lead 1", "lead 2"]}[
            drawn["forecast_column"]
        ]
        self.rows = self._with_holes(self._rows())

    def _make_compatible(self):
        drawn = self.drawn
        is_hourly = drawn["every"] == "1h"
        if drawn["combine"] is None:
            drawn["rows"] = "metered"
        if drawn["combine"] == "hold":
            drawn["rows"] = "till"
        if drawn["rows"] == "till" or drawn["every"] == "W" or not (is_hourly or drawn["combine"]):
            drawn["stamped_at_end"] = drawn["stamped_at_end"] and False
        if drawn["times"] == "numbered" and not (is_hourly and drawn["rows"] == "metered"):
            drawn["times"] = "naive"
        if drawn["times"] == "numbered" and drawn["holes"] == "closed":
            drawn["holes"] = None  # half-hours are told from hours by how many a day has
        if drawn["every"] == "W" and drawn["holes"]:
            drawn["period"] = "given"  # too few weeks may be left for a yearly one
        if drawn["times"] == "numbered":
            drawn |= {"stamped_at_end": None, "timezone": ZONE}
        if drawn["times"] in ("utc", "unix"):
            drawn["timezone"] = ZONE
        if drawn["times"] == "naive" and drawn["rows"] == "till" and is_hourly:
            drawn["timezone"] = ZONE  # its irregular rows cannot show that an hour is skipped
        if drawn["times"] != "naive":
            drawn["day_first"] = None
        if drawn["every"] == "W" and drawn["notice"] == "13:00":
            drawn["notice"] = 2
        if drawn["every"] == "W" and drawn["holes"] == "closed" and not drawn["combine"]:
            drawn["holes"] = None
        if drawn["history"] == "file" or drawn["combine"] or not drawn["forecast_column"]:
            drawn["forecasts"] = False

    def _rows(self):
        rng = self.rng
        drawn = self.drawn
        count = len(self.starts) - 1
        if drawn["rows"] == "till":
            steps = np.arange(count).repeat(rng.integers(1, 4, count))
            minutes = (self.starts[1:] - self.starts[:-1]).total_seconds().to_numpy() // 60
            late = (rng.random(len(steps)) * minutes[steps]).astype(int)
            times = (self.starts[steps] + pd.to_timedelta(late, "min")).sort_values()
        elif drawn["combine"] and drawn["every"] == "1D":  # on the clock, whatever that does
            ends = self.starts[[0, -1]].tz_localize(None)
            times = pd.date_range(*ends, freq="6h").tz_localize(ZONE)
        elif drawn["combine"]:
            times = pd.date_range(*self.starts[[0, -1]], freq=_STEPS[drawn["every"]][1])
        else:
            times = self.starts
        ends = times[1:]
        times = times[:-1]
        steps = self.starts.searchsorted(times, "right") - 1
        promo = (rng.random(count + 3) < 0.3) * 1.0
        level = 5 + 6 * promo + 3 * np.sin(np.arange(count + 3) / 3)
        rows = pd.DataFrame({"time": ends if drawn["stamped_at_end"] else times, "step": steps})
        rows["units"] = (level[steps] + rng.normal(0, 1, len(steps))).round(2)
        rows["promo"] = promo[steps]
        for lead, name in enumerate(self.shown):
            rows[name] = (level[steps + lead] + rng.normal(0, 0.5, len(steps))).round(2)
        rows["hour"] = times.hour
        rows["weekday"] = times.day_of_week
        return rows

    def _with_holes(self, rows):
        holes = self.drawn["holes"]
        if holes == "closed":
            is_hourly = self.drawn["every"] == "1h"
            return rows[rows["hour"] != 22] if is_hourly else rows[rows["weekday"] != 1]
        is_hole = self.rng.random(len(rows)) < 0.03
        is_hole[rows["step"].searchsorted(self.first + self.rng.integers(-2, PLAYED + 2))] = True
        is_hole[:30] = False
        if holes == "empty":
            columns = self.rng.choice(self.inputs, len(rows))
            for name in self.inputs:
                rows[name] = rows[name].mask(is_hole & (columns == name))
        return rows[~is_hole] if holes == "absent" else rows

    @property
    def notice(self):
        given = self.drawn["notice"]
        if given in ("promo ahead", "both ahead"):
            notices = {"units": 0 if given == "promo ahead" else 2, "promo": 4}
            return {name: notices[name] for name in self.inputs}
        return given

    @property
    def arguments(self):
        """Of both `System.fit` and `bench.backtest`."""
        drawn = self.drawn
        plain = ("discount", "where", "day_first", "decimal", "missing", "stamped_at_end")
        found = {name: drawn[name] for name in (*plain, "combine", "fill", "timezone")}
        found["notice"] = self.notice
        is_one = len(self.inputs) == 1
        found["price_column" if is_one and drawn["price_column"] else "column"] = (
            self.inputs[0] if is_one else self.inputs
        )
        if drawn["combine"] == "by column":
            found["combine"] = dict(zip(self.inputs, ["sum", "mean"], strict=False))
        if drawn["fill"] == "by column":
            found["fill"] = dict(zip(self.inputs, [2, 0], strict=False))
        if drawn["combine"] or drawn["fill"] is not None:
            found["every"] = drawn["every"]
        if drawn["period"]:
            found["period"] = {"1h": 12, "1D": 14, "W": 4}[drawn["every"]]
        if drawn["time_column"]:
            found["time_column"] = ["day", "period"] if drawn["times"] == "numbered" else "time"
        if self.shown and not drawn["forecasts"]:
            shown = self.shown if len(self.shown) > 1 else self.shown[0]
            found["forecast_column"] = shown if is_one else {"units": shown}
        return {name: each for name, each in found.items() if each is not None}

    def known_until(self, step):
        """For each column, the first step of which it shows nothing while `step` is decided."""
        notice = self.notice
        found = {}
        for name in self.inputs:
            own = notice[name] if isinstance(notice, dict) else notice
            if own == "13:00":
                now = self.starts[step]
                end = now.normalize() + pd.DateOffset(days=2 if now.hour >= 13 else 1)
                own = self.starts.searchsorted(end) - step
            found[name] = step + (own or 0)
        # One forecast of each step is taken to be issued before its period starts.
        return found | dict.fromkeys(self.shown, step + 1 if len(self.shown) > 1 else math.inf)

    def as_of(self, step):
        """The rows as they stand while `step` is decided."""
        rows = self.rows.copy()
        limits = self.known_until(step)
        for name, until in limits.items():
            rows[name] = rows[name].mask(rows["step"] >= until)
        return rows[rows["step"] < max(limits.values())]

    def with_another_future(self, step):
        """The rows with other values wherever those are not yet known, and one fewer."""
        rows = self.rows.copy()
        limits = self.known_until(step)
        for name, until in limits.items():
            rows[name] = rows[name].mask(rows["step"] >= until, 1 + self.rng.integers(9))
        if math.isfinite(until := max(limits.values())):
            rows = rows[rows["step"] != max(until, step + 1)]
        return rows

    def written(self, rows, form, path):
        """As the user has them: in a frame, or in a file at `path`."""
        drawn = self.drawn
        table = rows[[*self.inputs, *([] if drawn["forecasts"] else self.shown)]].copy()
        if drawn["missing"]:
            is_a_hole = table.isna() & (rows["step"] < self.first).to_numpy()[:, None]
            table = table.astype(object if drawn["missing"] == "closed" else float)
            table = table.mask(is_a_hole, drawn["missing"])
        times = self._spelt(rows["time"])
        if drawn["time_column"]:
            times["printed"] = "2025-01-01 09:00"
        table = pd.concat([times, table], axis=1)
        if drawn["where"]:
            other = table.assign(Store=2, units=99.0)
            table = pd.concat([table.assign(Store=1), other]).sort_index(kind="stable")
        if drawn["newest_first"]:
            table = table[::-1]
        if drawn["decimal"] == "," and (form == "file" or drawn["missing"] == "closed"):
            for name in table.columns.intersection([*self.inputs, *self.shown]):
                table[name] = [str(x).replace(".", ",").replace("nan", "") for x in table[name]]
        if form == "file":
            table.to_csv(path, index=False, sep=";" if drawn["decimal"] == "," else ",")
            return path
        if form == "indexed frame":
            return table.set_index([times.columns[0], *(["Store"] if drawn["where"] else [])])
        return table.reset_index(drop=True)

    def _spelt(self, times):
        drawn = self.drawn
        local = times.dt.tz_localize(None)
        if drawn["times"] == "numbered":
            size = pd.Timedelta("30min" if drawn["combine"] else "1h")
            number = (times - times.dt.normalize()) // size + 1
            heading = "period" if drawn["combine"] or drawn["time_column"] else "hour"
            return pd.DataFrame({"day": local.dt.strftime("%Y-%m-%d"), heading: number})
        if drawn["day_first"] is not None:
            local = local.dt.strftime(("%d/%m" if drawn["day_first"] else "%m/%d") + "/%Y %H:%M")
        utc = times.dt.tz_convert("UTC")
        spellings = {
            "zoned": times,
            "naive": local,
            "utc": utc,
            "unix": utc.dt.as_unit("s").astype(np.int64),
        }
        return pd.DataFrame({"time": spellings[drawn["times"]]})
