"""Which features matter: how far the estimates move when one feature is shuffled among real events."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.bandit import Bandit
from logucb_core.features import Arms, Event
from logucb_core.insights import variations
from logucb_core.insights.variations import ARM, CONTEXT, Sample, score, shuffled, swapped

_CONTEXTS, _ARMS = 128, 12
# There are few arms, so one shuffle of them would be mostly luck. Each is tried on a part of the contexts.
_ARM_SHUFFLES = 8


class FeatureImportance(NamedTuple):
    """How much one feature moves the estimates, as standard deviations of the log-odds.

    While clicks are rare, 0.1 means that it typically moves a click rate by about 10%.
    """

    name: str
    """A vector is one feature, named "(vector)"."""
    source: str
    """Whose feature it is: "context" or "arm"."""
    effect: float
    choice_effect: float
    """The part that differs between the arms of one request. Only that can change which is shown."""


def feature_importance(bandit: Bandit, events: Iterable[Event]) -> list[FeatureImportance]:
    """The features of some typical impressions, with those that matter most first.

    Args:
        bandit: it is not changed.
        events: a few hundred are enough. The 64 commonest features of contexts, and of arms, are measured.

    >>> from logucb_core import Features
    >>> def event(i):
    ...     context = Features.of({"country": "FR" if i % 2 else "US", "parity": str(i // 2 % 2)})
    ...     return Event(context, "boots", Features(), clicked=i % 2 == 1 and i % 3 == 0)
    >>> bandit, events = Bandit(), [event(i) for i in range(600)]
    >>> bandit.learn(events)
    >>> [feature.name for feature in feature_importance(bandit, events)]
    ['country', 'parity']
    """
    sample = Sample.of(bandit, events)
    if not sample.contexts:
        return []
    arms = sample.candidates(variations.most_common(sample.arm_ids, _ARMS))
    contexts, donors = shuffled(sample.contexts, _CONTEXTS), shuffled(sample.contexts, _CONTEXTS, seed=1)
    usual = score(bandit, [(context, arms) for context in contexts]).log_odds
    found = []
    for name in variations.feature_names(sample.contexts):
        requests = [(swapped(own, name, donor), arms) for own, donor in zip(contexts, donors, strict=True)]
        found.append(_importance(name, CONTEXT, score(bandit, requests).log_odds - usual))
    # Each arm gives its features equally often, or the few that get most traffic would hide every effect.
    others = variations.each_arm(sample.candidates(sorted(set(sample.arm_ids))))
    rows = variations.each_arm(arms)
    for name in variations.feature_names(others):
        offers = []
        for seed in range(_ARM_SHUFFLES):
            pairs = zip(rows, shuffled(others, len(rows), seed), strict=True)
            offers.append(Arms.of_checked(arms.ids, [swapped(own, name, donor) for own, donor in pairs]))
        requests = [(context, offers[i % _ARM_SHUFFLES]) for i, context in enumerate(contexts)]
        found.append(_importance(name, ARM, score(bandit, requests).log_odds - usual))
    return sorted(found, key=lambda feature: -feature.effect)


def _importance(name: str, source: str, moves: Floats) -> FeatureImportance:
    """The difference between two independent draws has twice the variance of one."""
    between_arms = moves - moves.mean(axis=1, keepdims=True)
    effect, choice_effect = (float(np.sqrt(np.square(part).mean() / 2)) for part in (moves, between_arms))
    return FeatureImportance(name, source, effect, choice_effect)
