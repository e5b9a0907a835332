"""A guard on the settings of the built-in problems."""

import inspect
from typing import Any, ClassVar

import numpy as np

_DECLARED = "state_space", "input_space", "action_space", "episode_length"


class FixedSettings:
    """Refuses a change that would be ignored, or applied by halves.

    `__init__` derives tables and policies from its arguments, so they cannot be changed later. It
    also sets the spaces and the length, which would hide a subclass's own.
    """

    _arguments: ClassVar[frozenset[str]]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if FixedSettings in cls.__bases__:
            cls._arguments = frozenset(inspect.signature(cls).parameters).difference(_DECLARED)

    def __setattr__(self, name: str, value: Any) -> None:
        where = f"{type(self).__name__}.{name}"
        if name in self._arguments and self._would_change(name, value):
            raise ValueError(
                f"{where} cannot be set apart from what is derived from it; pass {name}= to "
                "gym.make, or to super().__init__ in a subclass"
            )
        if name in _DECLARED and name not in vars(self) and self._would_change(name, value):
            raise ValueError(
                f"{where} is set in the class, and __init__ would replace it; set self.{name} "
                "after super().__init__ instead"
            )
        super().__setattr__(name, value)

    def _would_change(self, name: str, value: Any) -> bool:
        if not hasattr(self, name):
            return False
        return not np.array_equal(np.ravel(getattr(self, name)), np.ravel(value))
