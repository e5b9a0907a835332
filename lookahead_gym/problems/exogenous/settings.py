"""A guard on the settings of the built-in problems."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

_DECLARED = "state_space", "input_space", "action_space", "episode_length"


class FixedSettings:
    """Refuses a change that would be ignored, or only partly applied.

    `__init__` derives tables and policies from its arguments, so they cannot be changed later. It
    also sets the spaces and the length, which would replace any that a subclass has set before.
    """

    _fixed: tuple[str, ...] = ()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if FixedSettings in cls.__bases__:
            cls.__init__ = _guarded(cls.__init__)  # type: ignore[method-assign]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._fixed and _differ(getattr(self, name), value):
            raise _not_an_attribute(self, name)
        super().__setattr__(name, value)


def _guarded(init: Callable[..., None]) -> Callable[..., None]:
    _, *parameters = inspect.signature(init).parameters
    fixed = tuple(name for name in parameters if name not in _DECLARED)

    @functools.wraps(init)
    def guarded(self: FixedSettings, *arguments: Any, **keywords: Any) -> None:
        before = {name: getattr(self, name) for name in fixed + _DECLARED if hasattr(self, name)}
        init(self, *arguments, **keywords)
        for name, value in before.items():
            if not _differ(getattr(self, name), value):
                continue
            if name in fixed:
                raise _not_an_attribute(self, name)
            raise ValueError(
                f"{type(self).__name__}.{name} is set before super().__init__, which would replace "
                f"it; set self.{name} after that call"
            )
        self._fixed = fixed
        for name in fixed:
            if isinstance(value := getattr(self, name), np.ndarray):
                value.flags.writeable = False

    return guarded


def _differ(first: Any, second: Any) -> bool:
    return not np.array_equal(np.ravel(first), np.ravel(second))


def _not_an_attribute(problem: FixedSettings, name: str) -> ValueError:
    return ValueError(
        f"{type(problem).__name__}.{name} cannot be set apart from what is derived from it; pass "
        f"{name}= to gym.make, or to super().__init__ in a subclass"
    )
