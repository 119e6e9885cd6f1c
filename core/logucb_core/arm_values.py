"""What a click on each candidate is worth, checked."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.errors import InputError
from logucb_core.features import Arms
from logucb_core.features.values import to_arm_id

ValuesLike: TypeAlias = Sequence[float] | Mapping[Any, float] | np.ndarray[Any, Any]
"""A number for each candidate in order, or a dict of arm id to number in which a missing arm is worth 1."""
BatchValues: TypeAlias = Sequence[ValuesLike | None] | np.ndarray[Any, Any]
"""An entry for each request of a batch."""


def checked_rows(
    rows: Sequence[ValuesLike | None], offers: Sequence[Arms], fields: Sequence[str | int]
) -> Floats:
    """A row of values for each of several requests with equally many candidates. None is a row of ones.

    `fields` name the rows in an error: each is a name, or the row's index in the argument `values`.
    """
    shape = (len(offers[0]),)
    vectors = [
        row
        if type(row) is np.ndarray and row.shape == shape and row.dtype.kind == "f"
        else _vector(row, arms, field)
        for row, arms, field in zip(rows, offers, fields, strict=True)
    ]
    matrix = np.array(vectors, np.float64)
    if not (matrix.min() >= 0 and matrix.max() < np.inf):
        row, column = np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))[0].tolist()
        raise _refusal(fields[row], offers[row].ids[column], matrix.item(row, column))
    return matrix


def _vector(values: Any, arms: Arms, field: str | int) -> Floats:
    if values is None:
        return np.ones(len(arms))
    # A pandas Series is read by its index, as a dict is.
    if hasattr(values, "items"):
        by_id = {to_arm_id(key, f"a key of {_name(field)}"): value for key, value in values.items()}
        values = [by_id.get(arm_id, 1.0) for arm_id in arms.ids]
    elif isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str | bytes) or not isinstance(values, Sequence):
        raise InputError(f"{_name(field)} must be a list of numbers, or a dict of arm id to number")
    if len(values) != len(arms):
        raise InputError(f"{_name(field)} has {len(values)} numbers, and there are {len(arms)} arms")
    if set(map(type, values)) == {float}:
        return np.array(values)
    return np.array([_number(value, arm_id, field) for value, arm_id in zip(values, arms.ids, strict=True)])


def _number(value: object, arm_id: str, field: str | int) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise _refusal(field, arm_id, value)
    try:
        return float(value)
    except (OverflowError, ValueError):
        raise _refusal(field, arm_id, np.inf) from None


def _refusal(field: str | int, arm_id: str, value: object) -> InputError:
    return InputError(
        f"{_name(field)} has {value!r} for the arm {arm_id!r}; a value must be a finite number, zero or more"
    )


def _name(field: str | int) -> str:
    return field if isinstance(field, str) else f"values[{field}]"
