"""What a bandit has learned, in terms of the caller's features.

It all comes from scoring variations of real events, so it covers whatever the learner uses.
"""

from logucb_core.insights.contributions import Contribution, contributions
from logucb_core.insights.importance import FeatureImportance, feature_importance
from logucb_core.insights.segments import Segment, SegmentArm, segments

__all__ = [
    "Contribution",
    "FeatureImportance",
    "Segment",
    "SegmentArm",
    "contributions",
    "feature_importance",
    "segments",
]
