"""Which features moved one request's estimates."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.bandit import Bandit
from logucb_core.features import NO_FEATURES, Arms, ArmsLike, Event, Features, FeaturesLike, Request
from logucb_core.insights import variations
from logucb_core.insights.variations import ARM, CONTEXT, VECTOR, Sample, score, swapped

# A feature with more values than this is compared with so many of them, drawn at random.
_DONORS = 24


class Contribution(NamedTuple):
    """What one feature's value adds to a candidate's log-odds, against that feature's usual values.

    Features act together, so a candidate's contributions need not add up to anything.
    """

    name: str
    source: str
    """Whose feature it is: "context" or "arm"."""
    log_odds: float


def contributions(
    bandit: Bandit, context: FeaturesLike, arms: ArmsLike, events: Iterable[Event] = ()
) -> dict[str, list[Contribution]]:
    """For each candidate's id, the features of the context and its own, with the largest effect first.

    Args:
        bandit: it is not changed.
        context: as in `Bandit.choose`.
        arms: likewise.
        events: typical impressions, which give the usual values. With none, the usual value is absence.

    >>> def event(i):
    ...     context = Features.of({"country": "FR" if i % 2 else "US"})
    ...     return Event(context, "boots", Features(), clicked=i % 2 == 1 and i % 3 == 0)
    >>> bandit, events = Bandit(), [event(i) for i in range(600)]
    >>> bandit.learn(events)
    >>> (moved,) = contributions(bandit, {"country": "FR"}, ["boots"], events)["boots"]
    >>> moved.name, moved.log_odds > 0
    ('country', True)
    """
    own, offer = bandit.read((Features.of(context, "context"), Arms.of(arms)))
    sample, rows = Sample.of(bandit, events), variations.each_arm(offer)
    actual = bandit.score([(own, offer)]).log_odds[0]
    found: dict[str, list[Contribution]] = {arm_id: [] for arm_id in offer.ids}

    def moves(requests: Sequence[Request], weights: Sequence[int]) -> Iterator[tuple[str, float]]:
        usual: Floats = np.average(score(bandit, requests).log_odds, axis=0, weights=weights)
        return zip(offer.ids, (actual - usual).tolist(), strict=True)

    for name in variations.feature_names([own]):
        donors, weights = _donors(sample.contexts, name)
        for arm_id, move in moves([(swapped(own, name, donor), offer) for donor in donors], weights):
            found[arm_id].append(Contribution(name, CONTEXT, move))
    others = variations.each_arm(sample.candidates(sorted(set(sample.arm_ids)))) if sample.arms else []
    for name in variations.feature_names(rows):
        donors, weights = _donors(others, name)
        offers = [Arms.of_checked(offer.ids, [swapped(row, name, donor) for row in rows]) for donor in donors]
        for row, (arm_id, move) in zip(rows, moves([(own, each) for each in offers], weights), strict=True):
            if _value(row, name) != _value(NO_FEATURES, name):
                found[arm_id].append(Contribution(name, ARM, move))
    return {arm_id: sorted(items, key=lambda item: -abs(item.log_odds)) for arm_id, items in found.items()}


def _donors(rows: Sequence[Features], name: str) -> tuple[list[Features], list[int]]:
    """A row for each of a feature's usual values, and how common that value is."""
    rows = rows or [NO_FEATURES]
    holders = {_value(row, name): row for row in rows}
    if len(holders) > _DONORS:
        return variations.shuffled(rows, _DONORS), [1] * _DONORS
    counts = Counter(_value(row, name) for row in rows)
    return list(holders.values()), [counts[value] for value in holders]


def _value(row: Features, name: str) -> Hashable:
    vector = row.vector.tobytes() if name == VECTOR and row.vector is not None else None
    return row.numeric.get(name), row.categorical.get(name), vector
