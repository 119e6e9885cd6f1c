"""What a policy would have earned: replay of logs, and running statistics for shadow deployments."""

from logucb_core.evaluation.estimators import Estimate
from logucb_core.evaluation.intervals import Interval
from logucb_core.evaluation.loop import replay
from logucb_core.evaluation.results import PolicyResult, ReplayResult
from logucb_core.evaluation.shadow import (
    SHADOW_FIELDS,
    SHADOW_FORMAT,
    ShadowReport,
    click_sums,
    impression_sums,
    shadow_report,
)
from logucb_core.evaluation.verdicts import Verdict

__all__ = [
    "SHADOW_FIELDS",
    "SHADOW_FORMAT",
    "Estimate",
    "Interval",
    "PolicyResult",
    "ReplayResult",
    "ShadowReport",
    "Verdict",
    "click_sums",
    "impression_sums",
    "replay",
    "shadow_report",
]
