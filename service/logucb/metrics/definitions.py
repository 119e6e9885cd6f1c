"""Every metric's name (without `logucb_`), labels and meaning."""

from functools import partial
from typing import Literal, NamedTuple


class Definition(NamedTuple):
    kind: Literal["counter", "gauge", "histogram"]
    summary: str
    labels: tuple[str, ...] = ("model",)
    buckets: tuple[float, ...] = ()


def _ladder(lowest: int, highest: int, steps: tuple[float, ...] = (1, 2, 5)) -> tuple[float, ...]:
    """Bounds from 10^lowest to 10^highest, with the given steps in each decade."""
    return (*(float(f"{step}e{power}") for power in range(lowest, highest) for step in steps), 10.0**highest)


def _histogram(summary: str, buckets: tuple[float, ...] = _ladder(-6, 0)) -> Definition:
    return Definition("histogram", summary, buckets=buckets)


def _shadow(summary: str, *more: str) -> Definition:
    return Definition("gauge", summary, ("model", "challenger", *more))


_counter, _gauge = partial(Definition, "counter"), partial(Definition, "gauge")

DEFINITIONS = {
    "bonus": _histogram("The chosen arm's bonus."),
    "bonus_first_order": _histogram("The first term of the chosen arm's bonus."),
    "bonus_second_order": _histogram("The second term of the chosen arm's bonus."),
    "click_rate": _histogram("The chosen arm's estimated click rate.", _ladder(-6, 0, (1, 1.5, 2, 3, 5, 7))),
    "bonus_ratio": _histogram("The chosen arm's bonus over its estimated click rate.", _ladder(-6, 3)),
    "decisions_total": _counter(
        "Choices made, one for each position of a list, without dry runs and retries."
    ),
    "non_greedy_decisions_total": _counter(
        "Choices of an arm whose estimated click rate, times its value, was not the highest."
    ),
    "unrecorded_decisions_total": _counter("Choices answered with recorded = false."),
    "duplicate_requests_total": _counter("Retries that were given their first answer."),
    "impressions_total": _counter("Impressions stored."),
    "clicks_total": _counter("Clicks stored."),
    "expected_clicks_total": _counter("The sum of the stored impressions' estimated click rates."),
    "expected_value_total": _counter("The sum of the stored impressions' values times their click rates."),
    "earned_value_total": _counter("The sum of the stored clicks' values. One with no value counts as 1."),
    "rewards_total": _counter("Reports that told something new."),
    "duplicate_rewards_total": _counter("Reports of an outcome that was already known."),
    "late_rewards_total": _counter("Reports that came after the reward window."),
    "unknown_rewards_total": _counter("Reports for an id that names no stored decision."),
    "model_impressions": _gauge("Impressions that the model has learned from, through any replica."),
    "model_impressions_left_out": _gauge(
        "Impressions that thinning counted, and left to others to stand for."
    ),
    "model_clicks": _gauge("Clicks that the model has learned from, through any replica."),
    "model_arms": _gauge("Arms that have effects of their own."),
    "tail_entries": _gauge("Entries for rare values, and for their pairs with arms."),
    "feature_warnings": _gauge("Features that look misread, such as a numeric id. GetModel names them."),
    "registered_arms": _gauge("Arms that are registered."),
    "kappa": _gauge("The largest 1 / mu' over the impressions held, at the current estimate."),
    "theory_mode": _gauge("1 if the model's bonus has the paper's constants."),
    "constraints_held": _gauge("Log-odds constraints in W_t."),
    "constraints_active": _gauge("Constraints that bind the current estimate."),
    "projections_total": _counter("Estimates that had to be projected onto W_t."),
    "refits_total": _counter("Full refits."),
    "changes_detected_total": _counter(
        "Jumps in the baseline, or in an arm's level, that are nearly certain."
    ),
    "baseline": _gauge("The factor that all arms' click rates now share, against its long-run mean."),
    "arm_surge": _gauge("The largest factor by which an arm's click rate is implausibly high, or 0."),
    "numerical_failures_total": _counter("Times that a fit failed and the last good estimate was kept."),
    "staleness_seconds": _gauge("The time since this replica last held all that the store did."),
    "degraded": _gauge("1 if the store failed, or held unreadable state, in the last few seconds."),
    "store_errors_total": _counter("Redis commands that failed, and loads of unreadable state."),
    "reloads_total": _counter("Reloads after the store was trimmed past this replica, emptied or set back."),
    "stream_gaps_total": _counter("Places where a load found events missing from the stream."),
    "skipped_entries_total": _counter("Stream entries that could not be learned from."),
    "checkpoints_total": _counter("Checkpoints saved."),
    "checkpoint_failures_total": _counter("Checkpoints that could not be saved."),
    "checkpoint_bytes": _gauge("The size of the last checkpoint that this replica saved."),
    "shadow_agreement": _shadow("How often the policy would have shown the arm that was shown.", "bound"),
    "shadow_served_click_rate": _shadow("The click rate of what was shown.", "bound"),
    "shadow_click_rate": _shadow("The click rate that the policy would have had.", "bound"),
    "shadow_lift": _shadow(
        "The policy's lift over the model or the other system: 0.1 is 10% more clicks, or value.", "bound"
    ),
    "shadow_impressions": _shadow("Impressions that the policy was scored on."),
    "shadow_clicks": _shadow("Clicks on those of them whose probability is known."),
    "shadow_decisions": _shadow("Decisions that the policy could have been scored on."),
    "shadow_skipped": _shadow("Decisions that the policy was not scored on, or not yet."),
    "shadow_resets": _shadow(
        "Times that a challenger lost its place and started from the model's checkpoint."
    ),
    "decision_log_bytes": _gauge("The size of the decision log."),
    "decision_log_max_bytes": _gauge("The cap on the decision log."),
    "decision_log_sample_rate": _gauge("The chance that the next decision is logged."),
    "decision_log_unexported": _gauge("Decisions in the log that no export has written yet."),
    "decision_log_dropped": _gauge("Decisions that the cap pushed out before any export had written them."),
    "decision_log_unsampled": _gauge("Decisions that sampling left out of the log."),
    "rpc_duration_seconds": Definition(
        "histogram", "The time to answer a call, or a stream's message.", ("model", "method"), _ladder(-4, 1)
    ),
    "rpc_errors_total": Definition("counter", "Calls that failed.", ("model", "method", "code")),
    "item_errors_total": Definition("counter", "Items of batches that failed.", ("model", "method", "code")),
    "evicted_keys_total": Definition("counter", "Keys that Redis has evicted while this replica ran.", ()),
    "workers": Definition("gauge", "Worker processes that are serving.", ()),
    "worker_restarts_total": Definition("counter", "Worker processes that died and were started again.", ()),
}
