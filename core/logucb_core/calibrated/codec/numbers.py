"""Checks on the single numbers of a stored state."""

import math
from typing import Any


def non_negative(value: Any) -> float:
    if value < 0:
        raise ValueError(f"{value!r} is negative")
    return finite(value)


def finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value!r} is not finite")
    return float(value)
