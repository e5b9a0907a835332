"""Telling whether a saved controller is loaded with the step function that it was fitted with.

The file holds sample outcomes. Where those cannot cover every case, it also holds a digest of the
function's code, which is compared under the same version of Python.
"""

import sys
import warnings
from typing import Any

import numpy as np

from lookahead_gym.systems.control.planner import Planner
from lookahead_gym.systems.dynamics.digests import code_digest
from lookahead_gym.systems.dynamics.models import tabulated
from lookahead_gym.systems.dynamics.step_function import python_values
from lookahead_gym.systems.dynamics.translation import UntranslatableError, translated
from lookahead_gym.systems.forecasting.grid import Grid

_SAMPLE = 100_000  # outcomes
_SAMPLE_OF_VERSION_2 = 200_000
_MISCOMPILED = 0.02  # the share of an older file's outcomes that Numba may have got wrong


def evidence(planner: Planner) -> tuple[dict[str, Any], np.ndarray]:
    """What to store of the step function: entries for the header, and outcomes."""
    dynamics = planner.dynamics
    inputs = python_values(planner.tables.typed(_distinct_inputs(planner)))
    phases = planner.period if dynamics.is_timed else 1
    shape = len(dynamics.states), len(dynamics.actions), len(inputs), phases
    header = {}
    if np.prod(shape, dtype=float) <= _SAMPLE:
        calls = np.indices(shape).reshape(4, -1)
    else:  # a Kronecker sequence is spread evenly, and depends on no library's random numbers
        shares = np.outer(np.sqrt([2, 3, 5, 7]), np.arange(_SAMPLE)) % 1
        calls = (shares * np.array(shape)[:, None]).astype(int)
        header["code"] = {sys.implementation.cache_tag: code_digest(dynamics.step)}
    return header, dynamics.sampled((s, a, inputs[i], h) for s, a, i, h in calls.T.tolist())


def is_same_function(planner: Planner, header: dict[str, Any], arrays: dict[str, Any]) -> bool:
    if "outcomes" not in arrays:
        return _agrees_with_an_older_file(planner, arrays)
    own, outcomes = evidence(planner)
    for python, digest in own.get("code", {}).items():
        if header.get("code", {}).get(python, digest) != digest:
            return False
    return _share_that_differs(outcomes, arrays["outcomes"]) == 0


def _agrees_with_an_older_file(planner: Planner, arrays: dict[str, Any]) -> bool:
    dynamics = planner.dynamics.told(None)
    if "grid" in arrays:  # version 1
        found = tabulated(dynamics, Grid.of(planner.history.values).typed(arrays["grid"]))[:2]
    else:
        values = _distinct_inputs(planner)
        pairs = len(dynamics.states) * len(dynamics.actions)
        count = int(np.clip(_SAMPLE_OF_VERSION_2 // pairs, 4, 256))
        count = max(count, min(planner.period, 1024) if dynamics.is_timed else 0)
        inputs = planner.tables.typed(values[np.linspace(0, len(values) - 1, count).astype(int)])
        found = dynamics.outcomes(inputs, np.arange(count) % planner.period)
    differs = max(map(_share_that_differs, found, (arrays["targets"], arrays["rewards"])))
    if not 0 < differs < _MISCOMPILED or not _was_compiled_wrongly(dynamics.step):
        return differs == 0
    warnings.warn(
        f"{differs:.2%} of the outcomes in this file differ from the step function's. Release 0.3 "
        "compiled round(x, n) wrongly, so it is taken to be the same function; save it again",
        stacklevel=5,
    )
    return True


def _was_compiled_wrongly(step: Any) -> bool:
    try:
        translated(step)
    except UntranslatableError:
        return "round" in getattr(getattr(step, "__code__", None), "co_names", ())
    return False


def _distinct_inputs(planner: Planner) -> np.ndarray:
    values = planner.history.values
    return np.unique(values[~np.isnan(values).any(axis=1)], axis=0)


def _share_that_differs(own: np.ndarray, saved: np.ndarray) -> float:
    return float(1 - np.isclose(own, saved, 1e-9, 1e-12).mean()) if own.shape == saved.shape else 1
