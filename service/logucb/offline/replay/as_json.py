"""A replay's report as JSON. Later releases may add keys, and keep these."""

import json
from typing import Any

from logucb.offline.replay.report import ESTIMATORS, ReplayReport, explanation
from logucb_core.evaluation import Estimate, Interval, PolicyResult
from logucb_core.evaluation.verdicts import lift_is_reliable, rate_is_reliable

FORMAT_VERSION = 1


def as_json(report: ReplayReport) -> str:
    """One strict JSON object: what is not known is null, never NaN."""
    result = report.result
    document = {
        "version": FORMAT_VERSION,
        "events": result.events,
        "clicks": result.clicks,
        "lists": result.lists,
        "positions": result.positions,
        "judged_by": "value" if result.by_value else "clicks",
        "skipped": report.skipped.total(),
        "skipped_by_reason": report.skipped,
        "logged": _bounds(result.logged),
        "policies": {name: _policy(policy, result.clicks) for name, policy in result.policies.items()},
        "assumptions": report.assumptions,
        "notes": report.notes,
        "warnings": report.warnings,
        "min_lift": report.min_lift,
        "passed": None if report.min_lift is None else not report.failures,
    }
    return json.dumps(document, indent=2, allow_nan=False)


def _policy(policy: PolicyResult, clicks: int) -> dict[str, Any]:
    document: dict[str, Any] = {
        "verdict": policy.verdict,
        "explanation": explanation(policy, clicks),
        "lift": _lift(policy.lift, clicks),
        "needed": policy.needed._asdict() if policy.needed else None,
        "effective_sample_size": policy.effective_sample_size,
        "mean_weight": policy.mean_weight.value,
    }
    for name in ESTIMATORS:
        estimate: Estimate = getattr(policy, name)
        document[name] = _bounds(estimate) | {
            "reliable": rate_is_reliable(estimate.low, estimate.high),
            "lift": _lift(estimate.lift, clicks),
        }
    document["replay"] |= {"events": policy.accepted, "clicks": policy.accepted_clicks}
    return document


def _lift(lift: Interval | None, clicks: int) -> dict[str, Any] | None:
    if lift is None:
        return None
    return _bounds(lift) | ({} if lift_is_reliable(lift, clicks) else {"value": None})


def _bounds(interval: Interval | Estimate) -> dict[str, Any]:
    return {"value": interval.value, "low": interval.low, "high": interval.high}
