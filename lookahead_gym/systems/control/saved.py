"""A controller's file: its history, its settings, and sample outcomes of its step function."""

import dataclasses
import json
from typing import Any

import numpy as np

from lookahead_gym._base import checks
from lookahead_gym._base.storage import Format, PathLike
from lookahead_gym.histories.calendars import Calendar
from lookahead_gym.histories.history import History, of_episodes
from lookahead_gym.histories.reading import Reading, SourceHabits
from lookahead_gym.histories.zones import Zone
from lookahead_gym.model.names import name_of
from lookahead_gym.systems.control.planner import Planner
from lookahead_gym.systems.control.same_function import evidence, is_same_function
from lookahead_gym.systems.dynamics.step_function import Dynamics

_FORMAT = Format("controller", 4)


def save(path: PathLike, planner: Planner) -> None:
    history = planner.history
    reading = dataclasses.asdict(history.reading) | {"notice": None}
    reading["every"] = getattr(history.reading.every, "freqstr", history.reading.every)
    reading["missing"] = history.reading.placeholders or None
    header = {
        "discount": planner.discount,
        "notice": planner.notice.given,
        "period": planner.given_period,
        "horizon": None if history.is_continuing else history.horizon,
        "columns": history.columns,
        "by_lead": history.by_lead,
        "time_zone": history.zone and dataclasses.asdict(history.zone),
        "calendar": history.calendar and dataclasses.asdict(history.calendar),
        "reading": json.loads(json.dumps(reading, default=str)),
    }
    tables = {f"forecasts.{c}": each for c, each in enumerate(history.forecasts)}
    tables |= {f"issued.{c}": each for c, each in enumerate(history.issued)}
    tables["offsets"] = history.offsets
    arrays = {name: each for name, each in tables.items() if each is not None}
    arrays |= {"values": history.values, "slots": history.slots, "terminal_values": planner.ending}
    of_the_function, arrays["outcomes"] = evidence(planner)
    _FORMAT.write_npz(path, header | _names(planner.dynamics) | of_the_function, arrays)


def load(path: PathLike, dynamics: Dynamics) -> Planner:
    header, arrays = _FORMAT.read_npz(path)
    is_first = "inputs" in arrays  # version 1
    try:
        history = _first_history(arrays) if is_first else _history(header, arrays)
        ending = checks.float_array("terminal_values", arrays["terminal_values"])
        for name in ["outcomes"] if "time_zone" in header else ["targets", "rewards"]:
            arrays[name] = checks.float_array(name, arrays[name])
        settings = header["discount"], None if history.is_continuing else ending
        if is_first:
            arrays["grid"] = checks.float_array("grid", arrays["grid"])
    except (KeyError, ValueError, TypeError) as error:
        raise _FORMAT.damaged(path, error) from error
    if all(header.get(key) == names for key, names in _names(dynamics).items()):
        period = header.get("period")
        if "zone" in header and period == history.period():  # version 2 stored the default too
            period = None
        planner = Planner(dynamics, history, *settings, header.get("notice"), period)
        if is_same_function(planner, header, arrays):
            return planner
    raise ValueError(
        f"{path} was fitted for another step function, states or actions; fit this system afresh"
    )


def _history(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> History:
    values = arrays["values"].astype(float)
    slots = arrays["slots"].astype(np.int64)
    columns = tuple(header["columns"])
    forecasts = tuple(arrays.get(f"forecasts.{c}") for c in range(len(columns)))
    issued = tuple(arrays.get(f"issued.{c}") for c in range(len(columns)))
    offsets = arrays["offsets"].astype(np.int64) if "offsets" in arrays else None
    lengths = {len(each) for each in (slots, offsets, *forecasts, *issued) if each is not None}
    if (
        values.shape != (len(slots), len(columns))
        or len(lengths) > 1
        or len(slots) % (header["horizon"] or 1)
    ):
        raise ValueError("its history has the wrong shape")
    calendar = header["calendar"]
    if calendar:
        calendar = Calendar(**calendar | {"open": calendar["open"] and tuple(calendar["open"])})
    history = History(
        columns=columns,
        values=values,
        forecasts=forecasts,
        by_lead=tuple(header["by_lead"]),
        slots=slots,
        calendar=calendar,
        offsets=offsets,
        issued=issued if any(each is not None for each in issued) else (),
    )
    if header["horizon"]:
        history = history.in_episodes(header["horizon"])
    habits = SourceHabits(**header["reading"].get("habits", {}))  # from version 4
    reading = Reading(**header["reading"] | {"habits": habits, "notice": header["notice"]})
    zone = None
    if "time_zone" in header:
        if stored := header["time_zone"]:
            zone = Zone(**stored | {key: tuple(stored[key]) for key in ("offsets", "span")})
        return dataclasses.replace(history, reading=reading, zone=zone)

    # Version 2 kept only offsets, and labelled a week or a month by its stamp.
    if calendar and header["zone"]:
        first, last = (calendar.starts(slots[[0, -1]]) - header["zone"][0]).tolist()
        zone = Zone(offsets=tuple(header["zone"]), span=(first, last), is_lenient=True)
    if calendar and not calendar.per_week:
        reading = dataclasses.replace(reading, stamped_at_end=False)
    return dataclasses.replace(history, reading=reading, zone=zone)


def _first_history(arrays: dict[str, np.ndarray]) -> History:
    inputs = checks.float_array("inputs", arrays["inputs"])
    shown = arrays.get("forecasts")
    if (
        inputs.ndim != 2
        or inputs.size < 2
        or (shown is not None and shown.shape[:-1] != inputs.shape)
    ):
        raise ValueError("its history has the wrong shape")
    return of_episodes(inputs, None if shown is None else checks.float_array("forecasts", shown))


def _names(dynamics: Dynamics) -> dict[str, list[str]]:
    found = {"states": dynamics.states, "actions": dynamics.actions}
    return {
        key: list(map(name_of, dataclasses.astuple(each.interval) if each.interval else each.items))
        for key, each in found.items()
    }
