"""From a model's history to whether it is working."""

from logucb.engine.insights.warnings import Symptoms, model_warnings
from logucb.replica.periods import Sums
from logucb.wire.insights import Gain, Overview, Period
from logucb_core.evaluation.intervals import Mass
from logucb_core.evaluation.uniform import gain_over_uniform


def overview(model: str, symptoms: Symptoms, now: float, seconds: float, max_periods: int) -> Overview:
    periods, totals = symptoms.history.periods, symptoms.history.totals
    total, count = periods.total(), totals.measured_clicks
    clicks = value = None
    if totals.heaviest:
        clicks = _gain(count, count, Mass(totals.weight, totals.weight_square), totals.heaviest)
        if totals.has_values:
            weighted = Mass(totals.value_weight, totals.value_weight_square)
            value = _gain(count, totals.value, weighted, totals.heaviest * totals.highest_value)
    start = totals.first_time or periods.clock
    return Overview(
        model=model,
        clicks=clicks,
        value=value,
        estimated_lift=total.chosen_rate / total.uniform_rate - 1 if total.uniform_rate else None,
        total=_period(start, periods.clock - start, total),
        history=[_period(*period) for period in periods.evenly(seconds, max_periods)],
        warnings=model_warnings(symptoms),
        last_traffic_time=periods.clock,
        idle_seconds=max(now - periods.clock, 0.0) if periods.clock else None,
    )


def _gain(clicks: int, earned: float, weighted: Mass, heaviest: float) -> Gain:
    won, lift, verdict, reliable = gain_over_uniform(clicks, earned, weighted, heaviest)
    return Gain(earned, won, lift, str(verdict), reliable)


def _period(start: float, seconds: float, sums: Sums) -> Period:
    return Period(
        start_time=start,
        seconds=seconds,
        impressions=sums.impressions,
        clicks=sums.clicks,
        click_rate=_mean(sums.clicks, sums.impressions),
        predicted_click_rate=_mean(sums.expected_clicks, sums.impressions),
        uniform_click_rate=_mean(sums.uniform_rate, sums.own),
        explored_share=_mean(sums.explored, sums.decisions),
        bonus=_mean(sums.bonus, sums.decisions),
        late_reports=sums.late_reports,
    )


def _mean(total: float, count: int) -> float | None:
    return total / count if count else None
