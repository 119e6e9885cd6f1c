"""What a model has learned of its features, measured on its sample of recent impressions."""

import statistics
from typing import NamedTuple

from logucb.engine.insights.copies import Copy
from logucb.replica.examples import as_events
from logucb_core import Event, Features
from logucb_core.insights import FeatureImportance, Segment, feature_importance, segments

_SEGMENTED_FEATURES = 12


class FeatureReport(NamedTuple):
    """insights.proto describes each field."""

    features: list[FeatureImportance]
    segments: list[Segment]
    typical_context: Features
    sample_size: int


def feature_report(copy: Copy) -> FeatureReport:
    bandit, events = copy.bandit(), as_events(copy.examples)
    features = feature_importance(bandit, events)
    by_choice = sorted(features, key=lambda feature: -feature.choice_effect)
    names = [feature.name for feature in by_choice if feature.source == "context"]
    found = segments(bandit, events, names[:_SEGMENTED_FEATURES])
    return FeatureReport(features, found, _typical_context(events, found), len(events))


def _typical_context(events: list[Event], found: list[Segment]) -> Features:
    """It has only values that many requests share, so it is no one user's."""
    numeric: dict[str, float] = {}
    categorical: dict[str, str] = {}
    for name, value, *_ in found:
        if numbers := [event.context.numeric[name] for event in events if name in event.context.numeric]:
            numeric[name] = statistics.median_low(numbers)
        else:
            categorical.setdefault(name, value)
    return Features(numeric, categorical)
