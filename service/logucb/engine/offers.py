"""What a selection may be answered with: its candidates less the excluded ones, and what each is worth."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from logucb.cache import Cache
from logucb.engine.catalog import Catalog
from logucb.engine.errors import quoted
from logucb.wire.values import Candidates, Selection
from logucb_core import InputError
from logucb_core.arrays import Floats, Indices


class Offer(Struct):
    candidates: Candidates
    values: Floats | None
    """One for each candidate, unless none has a value."""
    served: Sequence[int] = ()
    """The index of the candidate that another system showed at each position."""


class Offers:
    """Makes offers, in jobs of the model's thread."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        # An exhausted budget excludes the same arms from many requests, which are faster as one object.
        self._remainders: Cache[tuple[Candidates, frozenset[str]], tuple[Candidates, Indices]] = Cache(
            8 << 20
        )

    def of(self, selection: Selection) -> Offer:
        """Raise `InputError` or `PreconditionError` if the selection has no candidates, or not the served."""
        candidates = self._catalog.resolve(selection.candidates)
        offer = Offer(candidates, self._catalog.values_of(candidates.arms.ids, selection.values))
        if selection.excluded:
            offer.candidates, kept = self._without(candidates, selection.excluded)
            offer.values = None if offer.values is None else np.take(offer.values, kept)
        if selection.served:
            offer.served = _served_indices(selection, offer.candidates.arms.ids)
        return offer

    def _without(self, candidates: Candidates, excluded: frozenset[str]) -> tuple[Candidates, Indices]:
        if known := self._remainders.get((candidates, excluded)):
            return known
        ids, blobs = candidates.arms.ids, candidates.blobs
        if excluded.issuperset(ids):
            raise InputError(f"excluded_arm_ids names every candidate, so none of the {len(ids):,} is left")
        arms, kept = candidates.arms.without(excluded)
        if blobs is None:
            return Candidates(arms, None, candidates.vector_name), kept
        left = Candidates(arms, tuple(map(blobs.__getitem__, kept.tolist())))
        size = 500 + 400 * (len(ids) + len(excluded)) + sum(map(len, (*ids, *excluded)))
        return self._remainders.put((candidates, excluded), (left, kept), size + 4 * sum(map(len, blobs)))


def _served_indices(selection: Selection, ids: tuple[str, ...]) -> list[int]:
    indices = []
    for arm in selection.served:
        try:
            indices.append(ids.index(arm.arm_id))
        except ValueError:
            excluded = arm.arm_id in (selection.excluded or ())
            fault = "is in excluded_arm_ids" if excluded else "is not a candidate"
            raise InputError(f"{arm.field}.arm_id {quoted(arm.arm_id)} {fault}") from None
    return indices
