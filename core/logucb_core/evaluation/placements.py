"""The positions, lists and values of a stretch of a log, as checked arrays."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from logucb_core.arrays import Floats, Indices
from logucb_core.errors import InputError
from logucb_core.features import LoggedDecision
from logucb_core.features.events import Placing
from logucb_core.learner import MAX_POSITIONS

LARGEST_VALUE = 1e30


def same_list(earlier: Placing, later: Placing) -> bool:
    """Whether two consecutive decisions are placements of one list."""
    return later.list_id is not None and later.list_id == earlier.list_id


class Placements:
    """For each decision, what its `Placing` says. `first` is the number of the first event, for errors."""

    def __init__(self, decisions: Sequence[LoggedDecision], first: int) -> None:
        placings = [decision.placing for decision in decisions]
        checked: set[int] = set()
        self.largest_value = 0.0
        """Among all candidates, shown or not."""
        for number, (decision, placing) in enumerate(zip(decisions, placings, strict=True), first):
            _check(placing, len(decision.arms), number)
            if placing.values is not None and id(placing.values) not in checked:
                checked.add(id(placing.values))
                _check_values(placing.values, number)
                self.largest_value = max(self.largest_value, *placing.values)
        self.position: Indices = np.array([placing.position for placing in placings], dtype=np.intp)
        self.starts: Indices = np.flatnonzero([True, *(not same_list(*pair) for pair in pairwise(placings))])
        """The index of each list's first placement."""
        self.values = [placing.values for placing in placings]
        self.value: Floats | None = None
        """What a click on the shown arm was worth. None if no decision says."""
        if any(placing.value is not None for placing in placings):
            self.value = np.array([1.0 if p.value is None else p.value for p in placings], dtype=np.float64)
        self.availability: Floats = np.array([placing.availability or 1.0 for placing in placings])
        self.conditional = any(placing.availability is not None for placing in placings)


def _check(placing: Placing, candidates: int, number: int) -> None:
    position, _, value, values, availability = placing
    last = min(candidates, MAX_POSITIONS) - 1
    if not isinstance(position, int | np.integer) or not 0 <= position <= last:
        raise InputError(
            f"event {number}: position is {position!r}; it must be a whole number from 0 to {last}"
        )
    if values is not None and len(values) != candidates:
        raise InputError(f"event {number}: there are {len(values)} values for {candidates} arms")
    if value is not None:
        _check_values([value], number)
    if availability is not None and not 0 < availability < np.inf:
        raise InputError(f"event {number}: availability is {availability}; it must be finite and above 0")


def _check_values(values: Sequence[float], number: int) -> None:
    for value in values:
        if not 0 <= value <= LARGEST_VALUE:
            raise InputError(f"event {number}: a value is {value}; it must be from 0 to {LARGEST_VALUE:g}")
