"""What a user's own states and actions are called."""

from typing import Any

import numpy as np


def name_of(value: Any) -> str:
    """One spelling for values that are equal, such as 2, 2.0 and NumPy's 2."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple | list):
        parts = (repr(each) if isinstance(each, str) else name_of(each) for each in value)
        return f"({', '.join(parts)})"
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
