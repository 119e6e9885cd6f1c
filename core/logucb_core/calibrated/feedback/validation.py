"""Checks on what a caller hands in, made before anything changes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from logucb_core.arrays import all_finite
from logucb_core.calibrated.encoding.positions import positions_of
from logucb_core.errors import InputError
from logucb_core.features import NO_FEATURES, Event, Features
from logucb_core.features.sets import (
    CanonicalCategories,
    ProvisionalFeatures,
    all_single,
    canonical_categories,
    is_canonical,
)
from logucb_core.learner import MAX_POSITIONS
from logucb_core.vector_lengths import VectorLengths, wrong_length

_MAX_WEIGHT = 1e9


class EventValidator:
    """Checks events, and remembers the vector lengths that the first of them fixed."""

    def __init__(self, context_length: int, arm_length: int) -> None:
        self.lengths = VectorLengths(context_length, arm_length)

    def accept(self, events: Sequence[Event]) -> None:
        """Raise `InputError` unless every event is valid."""
        lengths, vectors, checked = list(self.lengths), [], [NO_FEATURES, NO_FEATURES]
        for index, (context, arm_id, arm, time, _, _, weight) in enumerate(events):
            if not (isinstance(arm_id, str) and arm_id):
                raise InputError(f"events[{index}].arm_id must be text, and not empty")
            if not (math.isfinite(time) and 0 < weight <= _MAX_WEIGHT):
                raise InputError(f"events[{index}] needs a finite time, and a weight above 0 and up to 1e9")
            for side, features in ((0, context), (1, arm)):
                # The placements of one list share a context.
                if features is checked[side]:
                    continue
                checked[side] = features
                if type(features) is not Features:
                    _check_type(features, _field(index, side))
                numeric, categorical, vector = features
                if categorical and not (
                    isinstance(categorical, CanonicalCategories) or all_single(categorical)
                ):
                    _check_tags(features, _field(index, side))
                if numeric and not math.isfinite(sum(numeric.values())):
                    Features.of(features, _field(index, side))
                if vector is not None:
                    vectors.append(vector)
                    if vector.shape != (lengths[side],):
                        if vector.ndim != 1 or lengths[side]:
                            raise wrong_length(_field(index, side), features, lengths[side])
                        lengths[side] = len(vector)
        if vectors and not all_finite(np.concatenate(vectors, dtype=np.float32)):
            for index, event in enumerate(events):
                Features.of(event.context, _field(index, 0))
                Features.of(event.arm, _field(index, 1))
        if positions := positions_of(events):
            _check_positions(positions)
        self.lengths = VectorLengths(*lengths)


def _check_positions(positions: Sequence[Any]) -> None:
    if set(map(type, positions)) == {int} and 0 <= min(positions) <= max(positions) < MAX_POSITIONS:
        return
    for index, position in enumerate(positions):
        if not (isinstance(position, int | np.integer) and 0 <= position < MAX_POSITIONS):
            raise InputError(
                f"events[{index}].position is {position!r}; "
                f"it must be a whole number from 0 to {MAX_POSITIONS - 1}"
            )


def _check_type(features: object, field: str) -> None:
    if not isinstance(features, Features):
        raise InputError(f"{field} must be Features; Features.of converts a dict")
    if isinstance(features, ProvisionalFeatures):
        features.check_one_vector(field)


def _check_tags(features: Features, field: str) -> None:
    if is_canonical(features.categorical):
        return
    canonical = canonical_categories(features.categorical, field)
    for name, value in features.categorical.items():
        if not isinstance(value, str | tuple) or value != canonical.get(name):
            raise InputError(
                f"{field}.categorical[{name!r}] must be text, or a sorted tuple of two or more distinct "
                "tags; Features.of converts other forms"
            )


def _field(index: int, side: int) -> str:
    return f"events[{index}].{('context', 'arm')[side]}"
