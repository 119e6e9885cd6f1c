"""A finished replay, and the warnings and sentences that every presentation of it shares."""

from collections import Counter
from dataclasses import dataclass, field

from logucb.admin.estimate_text import WITHHELD, lift_span, needed_text
from logucb.text import change, counted, percent, visible
from logucb_core.evaluation import Estimate, Interval, PolicyResult, ReplayResult, Verdict
from logucb_core.evaluation.verdicts import lift_is_reliable, rate_is_reliable
from logucb_core.evaluation.weights import NOTABLE_SHARE

ESTIMATORS = {
    "replay": "had it run alone from nothing, learning only from its own choices",
    "ips": "had it learned from all earlier events of the log; unbiased if propensities are right",
    "snips": "the same question, with weights scaled to average 1, which is steadier",
    "dr": "the same question, with a click model taking out noise; the verdict rests on it",
}
"""Each estimator, and which click rate of a policy it estimates."""

ITEM_POSITION = (
    "Each placement of a list is an event, weighed by the chances of its arm at its position (the "
    "item-position estimator). This assumes that a click depends on the request, the arm and its position "
    "alone, and not on the other arms of the list. Where users stop at their first click, or arms compete "
    "for attention, the estimates are biased, and the intervals do not allow for that. Intervals treat each "
    "list as one observation."
)
MARGINAL = (
    "A propensity must be the chance of that arm at that position, whatever the rest of the list holds."
)
CONDITIONAL = (
    "The log's probabilities after the first slot are conditional on the earlier slots. Each is multiplied "
    "by the chance that those slots left the arm free, worked out from their logged probabilities. An arm "
    "that an earlier slot was sure to take cannot be judged at a later one."
)
BY_VALUE = (
    "Policies are judged by value: what their clicks are worth, for each event. So are lifts and verdicts."
)

WITHHELD_NOTE = f"{WITHHELD} marks an estimate that rests on too few clicks to quote. Its interval holds."


@dataclass(frozen=True)
class ReplayReport:
    """A replay's result, with what is known about the files behind it."""

    result: ReplayResult
    files: tuple[str, ...]
    skipped: Counter[str] = field(default_factory=Counter)
    """The rows that gave no event, by reason."""
    misplaced: int = 0
    """The events that come well after a later one."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading the files."""
    min_lift: float | None = None

    @property
    def counts(self) -> str:
        events, clicks = counted(self.result.events, "event"), counted(self.result.clicks, "click")
        if (lists := self.result.lists) is not None:
            events += f" in {counted(lists, 'list')} of up to {counted(self.result.positions, 'position')}"
        return f"{events}, {clicks}, {self.skipped.total():,} skipped"

    @property
    def assumptions(self) -> list[str]:
        """How lists and values are judged, if the log has them."""
        result = self.result
        of_lists = [ITEM_POSITION, CONDITIONAL if result.conditional else MARGINAL]
        return of_lists * (result.lists is not None) + [BY_VALUE] * result.by_value

    @property
    def withholds(self) -> bool:
        """Whether the policies' tables leave out any estimate."""
        estimates = (getattr(policy, name) for policy in self.result.policies.values() for name in ESTIMATORS)
        return any(WITHHELD in figures(estimate, self.result) for estimate in estimates)

    @property
    def failures(self) -> list[str]:
        """The policies whose lift is not shown to reach `min_lift`."""
        return [
            name
            for name, policy in self.result.policies.items()
            if self.min_lift is not None and (policy.lift is None or policy.lift.low < self.min_lift)
        ]

    @property
    def check(self) -> str | None:
        """The result of `min_lift`, in words."""
        if self.min_lift is None:
            return None
        wanted = f"a lift of at least {change(self.min_lift)}"
        if self.failures:
            return f"Failed: the log does not show {wanted} for {', '.join(map(visible, self.failures))}."
        return f"Passed: the log shows {wanted} for every policy."

    @property
    def warnings(self) -> list[str]:
        result, found = self.result, []
        if self.skipped:
            reasons = ", ".join(f"{reason}: {count:,}" for reason, count in self.skipped.most_common())
            found.append(f"The estimates leave out {counted(self.skipped.total(), 'row')} ({reasons}).")
        if self.misplaced >= NOTABLE_SHARE * result.events:
            found.append(
                f"The log is not in time order ({counted(self.misplaced, 'event')} out of place), so "
                "policies learn from the future. Sort it, and list the oldest file first."
            )
        if not result.clicks:
            found.append("The log has no clicks. Check that the right column or cost is read as the click.")
        for name, policy in result.policies.items():
            label = visible(name)
            unseen = [arm for arm in result.arms if not arm.impressions and arm.policy_shares[name]]
            share = sum(arm.policy_shares[name] for arm in unseen)
            if share >= NOTABLE_SHARE:
                unseen.sort(key=lambda arm: -arm.policy_shares[name])
                ids = [visible(arm.arm_id) for arm in unseen[:3] if arm.arm_id is not None]
                found.append(
                    f"{label} gives {share:.0%} of its traffic to {counted(len(unseen), 'arm')} that the log "
                    f"never showed ({', '.join(ids + ['...'] * (len(unseen) > 3))}). "
                    "The log cannot say what that traffic would earn."
                )
            weights = f"{label} has a mean importance weight of {policy.mean_weight.value:.3g}, not 1"
            if policy.uncovered >= NOTABLE_SHARE:
                found.append(
                    f"{weights}: it wants choices that the log seldom or never made, or the propensities "
                    "are too high. Its intervals are widened to allow for that."
                )
            elif policy.mean_weight.low > 1 + NOTABLE_SHARE:
                found.append(
                    f"{weights}: the propensities are too low, or candidates are missing from the log. "
                    "Of its estimates, trust snips most."
                )
        return found


def explanation(policy: PolicyResult, clicks: int) -> str:
    """The figures behind a verdict, as a sentence."""
    lift = policy.lift
    if lift is None:
        return f"There is no lift to measure without a click{' that has a value' * bool(clicks)}."
    bounds = lift_span(lift.low, lift.high)
    size = counted(round(policy.effective_sample_size), "event")
    evidence = f"{counted(clicks, 'click')} and an effective sample of {size}"
    if not lift_is_reliable(lift, clicks):
        text = f"The lift cannot be estimated from {evidence} (95% interval: {bounds})."
    else:
        text = f"Lift over the logging policy is {change(lift.value)} (95% interval {bounds})"
        text += f", from {evidence}." if policy.verdict is Verdict.UNKNOWN else "."
    if policy.needed:
        return f"{text} {needed_text(policy.needed.events, 'event', policy.needed.lift)}"
    if policy.verdict is Verdict.UNKNOWN:
        return f"{text} More events may not bring a verdict, as the log lacks choices that the policy makes."
    return text


def measure(result: ReplayResult) -> str:
    """What the estimates are of."""
    return "value per event" if result.by_value else "click rate"


def amount(result: ReplayResult, number: float) -> str:
    """A click rate as a percentage, or a value with three significant figures."""
    if not result.by_value:
        return percent(number)
    return f"{number:,.0f}" if 100 <= number < 1e12 else f"{number:#.3g}" if number else "0"


def figures(estimate: Estimate, result: ReplayResult) -> list[str]:
    """A table's cells: the estimate, its interval, the lift and its interval."""
    reliable = rate_is_reliable(estimate.low, estimate.high)
    rate = [amount(result, estimate.value) if reliable else WITHHELD, span(estimate, result)]
    if (lift := estimate.lift) is None:
        return [*rate, "-", "-"]
    value = change(lift.value) if lift_is_reliable(lift, result.clicks) else WITHHELD
    return [*rate, value, lift_span(lift.low, lift.high)]


def span(interval: Interval | Estimate, result: ReplayResult) -> str:
    return f"{amount(result, interval.low)} to {amount(result, interval.high)}"
