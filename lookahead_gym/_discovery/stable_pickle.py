"""Pickles for digests, which must be the same in every process that holds the same data."""

import io
import pickle
import sys
from typing import Any

import numpy as np

_GLOBAL_GENERATOR = np.random.get_state.__self__  # type: ignore[attr-defined]


def stable_pickle(thing: object) -> bytes:
    pickled = io.BytesIO()
    _StablePickler(pickled).dump(thing)
    return pickled.getvalue()


class _StablePickler(pickle.Pickler):
    def persistent_id(self, thing: Any) -> object:
        if thing is _GLOBAL_GENERATOR:  # which each of SciPy's distributions refers to
            return "np.random"
        torch = sys.modules.get("torch")
        if torch and isinstance(thing, torch.Tensor):  # whose own pickle holds an address
            return thing.detach().cpu().double().numpy()
        return None
