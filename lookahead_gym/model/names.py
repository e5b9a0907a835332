"""Names for a user's own states and actions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lookahead_gym._base import checks


def name_of(value: Any) -> str:
    """One spelling for values that are equal, such as 2, 2.0 and NumPy's 2."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple | list):
        parts = (repr(each) if isinstance(each, str) else name_of(each) for each in value)
        return f"({', '.join(parts)})"
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def by_state(values: Any, names: Sequence[str]) -> Any:
    """Turn a dict of values by state name into a list. Anything else is returned as it is."""
    if not isinstance(values, Mapping):
        return values
    named = {checks.choice("state", name_of(state), names): each for state, each in values.items()}
    return [named.get(name, 0.0) for name in names]
