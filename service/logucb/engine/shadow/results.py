"""From stored sums to results. Every lift compares two policies over the same requests."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from logucb.wire.model_status import ShadowResult
from logucb_core.evaluation import (
    SHADOW_FIELDS,
    Interval,
    ShadowReport,
    Verdict,
    shadow_report,
    shadow_values,
)
from logucb_core.evaluation.paired import paired_report, prefers_live
from logucb_core.evaluation.verdicts import lift_is_reliable

LIVE, BESIDE, POOLED = "the model's traffic", "another system's traffic", "both kinds of traffic"
"""The values of `compared_on`."""

_FIELDS = (*SHADOW_FIELDS, *shadow_values.VALUE_FIELDS)


class Sums(NamedTuple):
    """What is stored under one id."""

    numbers: Mapping[str, float]
    note: str


class _Comparison(NamedTuple):
    """A policy beside its baseline. With values, the report's lift and verdict are in value."""

    report: ShadowReport
    by_value: bool = False
    served_value: Interval | None = None
    value: Interval | None = None
    click_lift: Interval | None = None


def model_result(policy: str, own: Sums, earlier: Sequence[Sums]) -> ShadowResult | None:
    """The model against another system, under its present settings if they have run beside it.

    Results under earlier settings, which come newest first, are kept apart and marked.
    """

    def result(sums: Sums, name: str) -> ShadowResult:
        compared = _compared(sums.numbers)
        found = _result("", name, sums.numbers, compared.report, compared, BESIDE)
        return found._replace(earlier_settings=sums is not own)

    named = [(own, policy), *((sums, "") for sums in earlier)]
    results = [result(sums, name) for sums, name in named if sums.numbers["decisions"]]
    return results[0]._replace(earlier=results[1:]) if results else None


def challenger_result(
    name: str, policy: str, own: Sums, pooled: Sums, live: Sums, beside: Sums, model: Sums, mixture: Sums
) -> ShadowResult:
    """A challenger against its model. `own` is the model's sums, and the rest follow `ChallengerIds`."""
    totals = _added(pooled, live, beside)
    overall = _compared(totals).report
    # Pooled sums are all live traffic, unless another system has served with known probabilities.
    mixed = pooled.numbers["evaluated"] and own.numbers["evaluated"]
    compared = _compared(live.numbers if mixed else _added(pooled, live))
    compared_on, model_rate, model_value = LIVE, compared.report.served_rate, compared.served_value
    paired = _paired(beside.numbers, model.numbers, mixture.numbers)
    if not prefers_live(compared.report, paired.report):
        baseline = _compared(model.numbers)
        compared, compared_on, model_rate, model_value = (
            paired,
            BESIDE,
            baseline.report.click_rate,
            baseline.value,
        )
    if mixed and not compared.report.clicks:
        compared = _Comparison(replace(overall, lift=None, verdict=Verdict.UNKNOWN, needed=None))
        compared_on, model_rate, model_value = POOLED, None, None
    return _result(name, policy, totals, overall, compared, compared_on)._replace(
        note=pooled.note,
        model_click_rate=model_rate,
        model_value=model_value,
        other_system_lift=_compared(beside.numbers).report.lift,
    )


def _compared(numbers: Mapping[str, float]) -> _Comparison:
    """A policy beside what was shown."""
    return _cached_comparison(tuple(numbers.get(name, 0.0) for name in _FIELDS))


# A report takes milliseconds, and most sums stand still: all but the live ones, once the model serves.
@lru_cache(maxsize=256)
def _cached_comparison(numbers: tuple[float, ...]) -> _Comparison:
    sums = dict(zip(_FIELDS, numbers, strict=True))
    report = shadow_report(sums)
    if not shadow_values.has_values(sums):
        return _Comparison(report)
    earned = shadow_values.served_value(sums), shadow_values.policy_value(sums)
    return _Comparison(shadow_values.by_value(report, sums), True, *earned, report.lift)


def _paired(*sums: Mapping[str, float]) -> _Comparison:
    """A policy beside its model, from the sums that `paired_report` takes."""
    report = paired_report(*sums)
    if not shadow_values.has_values(sums[0]):
        return _Comparison(report)
    valued = shadow_values.paired_by_value(report, *sums)
    return _compared(sums[0])._replace(report=valued, click_lift=report.lift)


def _added(*parts: Sums) -> Counter[str]:
    totals: Counter[str] = Counter()
    for part in parts:
        totals.update(part.numbers)
    return totals


def _result(
    name: str,
    policy: str,
    totals: Mapping[str, float],
    overall: ShadowReport,
    compared: _Comparison,
    compared_on: str,
) -> ShadowResult:
    """The counts are for all traffic, and the click rates and lift for the traffic of `compared`."""
    report = compared.report
    return ShadowResult(
        challenger=name,
        policy=policy,
        impressions=overall.impressions,
        evaluated=overall.evaluated,
        clicks=overall.clicks,
        agreement=overall.agreement,
        served_click_rate=report.served_rate,
        click_rate=report.click_rate,
        lift=report.lift,
        effective_sample_size=report.effective_sample_size,
        verdict=str(report.verdict),
        decisions=round(totals["decisions"]),
        skipped=max(round(totals["decisions"] - totals["scored"]), 0),
        resets=round(totals["resets"]),
        note="",
        compared_on=compared_on,
        model_click_rate=None,
        other_system_lift=None,
        lift_is_reliable=lift_is_reliable(report.lift, report.clicks),
        impressions_needed=min(report.needed.events, 2**63) if report.needed else 0,
        assumed_lift=report.needed.lift if report.needed else 0.0,
        earlier_settings=False,
        earlier=[],
        by_value=compared.by_value,
        served_value=compared.served_value,
        value=compared.value,
        click_lift=compared.click_lift,
    )
