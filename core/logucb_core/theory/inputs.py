"""The paper's assumptions about input: an arm is a vector of length d in the unit ball, and nothing else."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from logucb_core.arrays import Floats
from logucb_core.errors import InputError
from logucb_core.features import Event, Features, ProvisionalFeatures, Request
from logucb_core.theory.norms import lengths

# A unit vector can come out this much longer once it is normalised in, or rounded to, 32-bit floats.
ROUNDING = 1e-6
MAX_WEIGHT = 1e12

_MODE = 'with bonus = "theory"'


def check_request(request: Request, dimension: int) -> None:
    """Raise `InputError` unless the request is arm vectors alone, of the right length and norm."""
    context, arms = request
    _refuse_context(context, "context_features")
    for i, features in enumerate(arms.named or ()):
        _refuse_names(features, f"arms[{i}].features")
    _check_length(None if arms.vectors is None else arms.vectors[0], dimension, "arms[0].features.vector")
    assert arms.vectors is not None
    check_norms(arms.vectors.astype(np.float64), "arms[{}].features.vector")


def check_choice(positions: int, has_values: bool) -> None:
    """Raise `InputError` for what the paper's proof does not cover: lists, and clicks of unequal value."""
    if positions > 1:
        raise InputError(f"positions is {positions}; {_MODE} it must be 1, as the proof covers no lists")
    if has_values:
        raise InputError(f"arms cannot have values {_MODE}, as the proof counts every click alike")


def event_vectors(events: Sequence[Event], dimension: int) -> Floats:
    """Check events, and return the x of each."""
    for i, event in enumerate(events):
        _refuse_context(event.context, f"events[{i}].context")
        _refuse_names(event.arm, f"events[{i}].arm")
        _check_length(event.arm.vector, dimension, f"events[{i}].arm.vector")
        if not isinstance(event.arm_id, str) or not event.arm_id:
            raise InputError(f"events[{i}].arm_id must be text, and not empty")
        if event.position:
            raise InputError(
                f"events[{i}].position is {event.position}; {_MODE} an arm is shown alone, at position 0"
            )
        if not 0 < event.weight <= MAX_WEIGHT:
            raise InputError(
                f"events[{i}].weight is {event.weight}; it must be above 0 and at most {MAX_WEIGHT:g}"
            )
        if not math.isfinite(event.time):
            raise InputError(f"events[{i}].time is {event.time}; it must be finite")
    vectors = np.array([event.arm.vector for event in events], dtype=np.float64).reshape(-1, dimension)
    check_norms(vectors, "events[{}].arm.vector")
    return into_ball(vectors)


def points(values: ArrayLike, dimension: int, field: str) -> Floats:
    """Check one finite vector of length d, or a stack of them."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{field} must hold numbers only, in rows of one length") from None
    if array.shape[-1:] != (dimension,):
        raise InputError(f"{field} has shape {array.shape}; its last axis must have length {dimension}")
    if not np.isfinite(array).all():
        raise InputError(f"{field} must be finite")
    return array


def arm_points(values: ArrayLike, dimension: int, field: str) -> Floats:
    """Check one arm's vector, or a stack of them."""
    array = points(values, dimension, field)
    check_norms(array.reshape(-1, dimension), field if array.ndim == 1 else field + "[{}]")
    return into_ball(array)


def check_norms(vectors: Floats, field: str) -> None:
    """Raise `InputError` for the first row past norm 1, rounding aside. Its number fills `field`."""
    norms = lengths(vectors)
    if not norms.max(initial=0) <= 1 + ROUNDING:
        row = int(np.argmin(norms <= 1 + ROUNDING))
        raise InputError(
            f"{field.format(row)} has norm {norms[row]:.7g}; {_MODE} the norm must be at most 1 "
            "(||x|| <= 1), so scale all vectors down by one factor, and norm_bound up by it"
        )


def into_ball(vectors: Floats) -> Floats:
    """Undo the rounding that took a vector past norm 1. Adding zero gives -0.0 the bytes of 0.0."""
    return vectors / np.maximum(lengths(vectors), 1)[..., None] + 0.0


def _refuse_context(context: Features, field: str) -> None:
    if context.numeric or context.categorical or context.vector is not None or _has_lists(context):
        raise InputError(f"{field} must be empty {_MODE}; build the context into each arm's vector")


def _has_lists(features: Features) -> bool:
    return isinstance(features, ProvisionalFeatures) and bool(features.lists)


def _refuse_names(features: Features, field: str) -> None:
    if features.numeric or features.categorical:
        name = next(iter(features.numeric or features.categorical))
        raise InputError(f"{field} has the named feature {name!r}; {_MODE} an arm has only a vector")


def _check_length(vector: NDArray[Any] | None, dimension: int, field: str) -> None:
    if vector is None:
        raise InputError(f"{field} is missing; {_MODE} each arm needs a vector of length {dimension}")
    if vector.shape != (dimension,):
        raise InputError(f"{field} has length {vector.size}, and the model's dimension is {dimension}")
