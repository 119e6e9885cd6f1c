"""Samples of events, and the same with one feature changed."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from logucb_core.bandit import Bandit
from logucb_core.features import Arms, Event, Features, Request
from logucb_core.learner import Scores

T = TypeVar("T")

VECTOR = "(vector)"
"""The name that stands for the whole of a context's or an arm's vector."""
CONTEXT, ARM = "context", "arm"

# Each feature costs one more scoring of the sample.
_MAX_FEATURES = 64
_CANDIDATES_AT_ONCE = 2048


class Sample(NamedTuple):
    """Impressions, with the bandit's declarations applied."""

    contexts: list[Features]
    arm_ids: list[str]
    arms: list[Features]

    @staticmethod
    def of(bandit: Bandit, events: Iterable[Event]) -> "Sample":
        shown, read = [event for event in events if event.shown], bandit.declarations.read
        return Sample(
            [read(event.context, "an event's context") for event in shown],
            [event.arm_id for event in shown],
            [read(event.arm, "an event's arm") for event in shown],
        )

    def candidates(self, arm_ids: Sequence[str]) -> Arms:
        """These arms, with the features that each had last."""
        latest = dict(zip(self.arm_ids, self.arms, strict=True))
        return Arms.of_checked(arm_ids, [latest[arm_id] for arm_id in arm_ids])


def most_common(items: Iterable[str], count: int) -> list[str]:
    """Ties go by name, so that the order of a dict's keys makes no difference."""
    counts = Counter(items)
    return sorted(counts, key=lambda item: (-counts[item], item))[:count]


def feature_names(rows: Iterable[Features]) -> list[str]:
    """The commonest first."""
    names = ({*row.numeric, *row.categorical, *([] if row.vector is None else [VECTOR])} for row in rows)
    return most_common(chain.from_iterable(names), _MAX_FEATURES)


def swapped(features: Features, name: str, donor: Features) -> Features:
    """The features with the donor's value for one name, or with none if the donor has none."""
    numeric, categorical = dict(features.numeric), dict(features.categorical)
    numeric.pop(name, None)
    categorical.pop(name, None)
    if name in donor.numeric:
        numeric[name] = donor.numeric[name]
    if name in donor.categorical:
        categorical[name] = donor.categorical[name]
    return Features(numeric, categorical, donor.vector if name == VECTOR else features.vector)


def each_arm(arms: Arms) -> list[Features]:
    return [arms.features(index) for index in range(len(arms))]


def shuffled(items: Sequence[T], count: int, seed: int = 0) -> list[T]:
    """At most `count` of the items, in an order that is random but always the same."""
    return [items[index] for index in np.random.default_rng(seed).permutation(len(items))[:count].tolist()]


def score(bandit: Bandit, requests: Sequence[Request]) -> Scores:
    """`Bandit.score` in bounded memory."""
    step = max(1, _CANDIDATES_AT_ONCE // len(requests[0][1]))
    parts = [bandit.score(requests[start : start + step]) for start in range(0, len(requests), step)]
    return Scores(*map(np.concatenate, zip(*parts, strict=True)))
