"""Using MuJoCo's objects again, in copies that are needed only one at a time.

A new one takes as long to allocate as fifteen steps of HalfCheetah, and an old one is overwritten
in a few microseconds.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from lookahead_gym.simulators.parts import per_class


@per_class
def is_recycled(kind: type) -> bool:
    """It does not import mujoco, for those who do not use it. An old release cannot overwrite."""
    mujoco: Any = sys.modules.get("mujoco")
    return hasattr(mujoco, "mj_copyData") and kind in (mujoco.MjModel, mujoco.MjData)


class Recycler:
    """Gives each copy the models and data of the copy before it."""

    def __init__(self) -> None:
        self._in_use: list[Any] = []
        self._free: list[Any] = []
        self._original: Any = None  # the last model that was copied
        self._original_file = bytearray()
        self._file = bytearray()

    def start_a_copy(self) -> None:
        """The last copy is void from now on."""
        self._free = self._in_use
        self._in_use = []

    def copy_of(self, original: Any, copied: Callable[[Any], Any], new: Callable[[], Any]) -> Any:
        """A copy of a model or of data.

        Args:
            original: What to copy.
            copied: Gives the copy's own version of another object.
            new: Makes the copy anew.
        """
        mujoco = sys.modules["mujoco"]
        if type(original) is mujoco.MjModel:
            found = self._take(original, lambda old: self._is_same_model(old, original))
        else:
            model = copied(original.model)
            found = self._take(original, lambda old: old.model is model)
            if found is not None:
                mujoco.mj_copyData(found, model, original)
        self._in_use.append(new() if found is None else found)
        return self._in_use[-1]

    def _take(self, original: Any, fits: Callable[[Any], bool]) -> Any:
        for place, old in enumerate(self._free):
            if type(old) is type(original) and fits(old):
                return self._free.pop(place)
        return None

    def _is_same_model(self, old: Any, original: Any) -> bool:
        """A step may have changed a mass or a friction, and a model cannot be overwritten."""
        if original is not self._original:  # which is never stepped
            self._original = None
            _save(original, self._original_file)
            self._original = original
        _save(old, self._file)
        return self._file == self._original_file


def _save(model: Any, file: bytearray) -> None:
    mujoco = sys.modules["mujoco"]
    size = mujoco.mj_sizeModel(model)
    if len(file) != size:
        file[:] = bytes(size)
    mujoco.mj_saveModel(model, None, np.frombuffer(file, np.uint8))
