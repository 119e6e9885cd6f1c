"""Which segments prefer which arms."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from logucb_core import logistic
from logucb_core.bandit import Bandit
from logucb_core.features import Event, Features
from logucb_core.insights import variations
from logucb_core.insights.variations import Sample

# A rarer value is no segment. That also keeps users' ids out of the result.
_LEAST_SHARE, _LEAST_EVENTS = 0.03, 5
_ARMS_SCORED, _ARMS_KEPT, _CONTEXTS = 24, 4, 32
# A number with no more values than this is split by value, and any other into thirds.
_FEW_VALUES = 4


class SegmentArm(NamedTuple):
    """An arm's estimated click rate in one segment, at the first position."""

    arm_id: str
    click_rate: float
    low: float
    high: float
    """With `low`: a 95% interval for one typical request, which is wider than one for their mean."""
    share: float
    """Its share of the segment's impressions."""


class Segment(NamedTuple):
    """The requests that have one value of a context's feature, or one range of a number."""

    feature: str
    value: str
    """Such as "FR", or "31 to 45"."""
    share: float
    """Its share of the impressions."""
    arms: list[SegmentArm]
    """The four with the highest estimated click rates, best first, among those that it was shown."""


def segments(bandit: Bandit, events: Iterable[Event], features: Sequence[str] | None = None) -> list[Segment]:
    """The segments that have at least 3% of some typical impressions, one feature after another.

    Args:
        bandit: it is not changed.
        events: a few hundred are enough.
        features: the names to split by. None means the 64 commonest.

    >>> def event(i):
    ...     country, arm = ["FR", "US"][i % 2], ["wine", "cola"][i // 2 % 2]
    ...     clicked = i % 5 == 0 and (country, arm) in [("FR", "wine"), ("US", "cola")]
    ...     return Event(Features.of({"country": country}), arm, Features(), clicked=clicked)
    >>> bandit, events = Bandit(), [event(i) for i in range(600)]
    >>> bandit.learn(events)
    >>> [(segment.value, segment.arms[0].arm_id) for segment in segments(bandit, events)]
    [('FR', 'wine'), ('US', 'cola')]
    """
    sample = Sample.of(bandit, events)
    count = len(sample.contexts)
    return [
        Segment(name, value, len(members) / count, _arms(bandit, sample, members))
        for name in (variations.feature_names(sample.contexts) if features is None else features)
        for value, members in (*_by_category(sample.contexts, name), *_by_number(sample.contexts, name))
        if len(members) >= max(_LEAST_EVENTS, _LEAST_SHARE * count)
    ]


def _by_category(contexts: Sequence[Features], name: str) -> list[tuple[str, list[int]]]:
    members = defaultdict(list)
    for index, context in enumerate(contexts):
        value = context.categorical.get(name, ())
        for tag in (value,) if isinstance(value, str) else value:
            members[tag].append(index)
    return sorted(members.items(), key=lambda item: (-len(item[1]), item[0]))


def _by_number(contexts: Sequence[Features], name: str) -> Iterator[tuple[str, list[int]]]:
    numbers = np.array([context.numeric.get(name, np.nan) for context in contexts])
    given = np.sort(numbers[~np.isnan(numbers)])
    starts = np.unique(given)
    if len(starts) > _FEW_VALUES:
        # The second value is a start too if the first fills a third, as zero often does.
        starts = np.unique([given[0], *np.maximum(given[[len(given) // 3, 2 * len(given) // 3]], starts[1])])
    for start, stop in pairwise([*starts, np.inf]):
        members = np.flatnonzero((numbers >= start) & (numbers < stop))
        low, high = _number_text(start), _number_text(numbers[members].max())
        yield low if low == high else f"{low} to {high}", members.tolist()


def _number_text(number: float) -> str:
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e15 else f"{number:.3g}"


def _arms(bandit: Bandit, sample: Sample, members: Sequence[int]) -> list[SegmentArm]:
    """Only arms that were shown count, since the others may never be on offer to this segment."""
    shown = Counter(sample.arm_ids[index] for index in members)
    arms = sample.candidates(variations.most_common(shown.elements(), _ARMS_SCORED))
    requests = [(sample.contexts[index], arms) for index in variations.shuffled(members, _CONTEXTS)]
    log_odds, error, *_ = variations.score(bandit, requests)
    rates = [logistic.mean(log_odds + z * error).mean(axis=0).tolist() for z in (0, -1.96, 1.96)]
    shares = [shown[arm_id] / len(members) for arm_id in arms.ids]
    return sorted(map(SegmentArm, arms.ids, *rates, shares), key=lambda arm: -arm.click_rate)[:_ARMS_KEPT]
