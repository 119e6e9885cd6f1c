"""Shadow policies judged by value: a click earns its arm's value v, and one whose arm had none earns 1.

An impression that has a value adds `value_sums` as well as the sums of `shadow.py`. With weights w, the lift
is sum(w v) / sum(v) - 1 over the clicks, and its bounds are those of a ratio of two means.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from logucb_core.evaluation import sequences
from logucb_core.evaluation.intervals import Interval, Mass
from logucb_core.evaluation.sample_size import sample_needed
from logucb_core.evaluation.shadow import ShadowReport, WeightedSums
from logucb_core.evaluation.verdicts import Verdict, judge
from logucb_core.evaluation.weights import HEADROOM, NOTABLE_SHARE

LARGEST_VALUE = 1e30
"""Values are cut here, so that their powers cannot overflow."""

_ON_IMPRESSIONS = ("valued", "offered:2", "offered:3", "wanted:2", "wanted:3")
_ON_CLICKS = (
    *("valued_clicks", "valued_click_weight", "valued_click_square"),
    *("value", "value_square", "value_weight", "value_weight_square", "value_product"),
)
VALUE_FIELDS = (*_ON_IMPRESSIONS, *_ON_CLICKS)

Sums = Mapping[str, float]


def value_sums(weight: float, value: float, *, click: bool) -> dict[str, float]:
    """What to add for an impression, or for its click. `weight` is the policy's chance over the propensity.

    >>> value_sums(2.0, 3.0, click=False)
    {'valued': 1.0, 'offered:2': 9.0, 'offered:3': 27.0, 'wanted:2': 18.0, 'wanted:3': 54.0}
    """
    w, v = weight, min(value, LARGEST_VALUE)
    if click:
        return dict(zip(_ON_CLICKS, (1.0, w, w * w, v, v * v, w * v, (w * v) ** 2, w * v * v), strict=True))
    return dict(zip(_ON_IMPRESSIONS, (1.0, v**2, v**3, w * v**2, w * v**3), strict=True))


class _Earnings(NamedTuple):
    """What one policy's clicks earned, each times its weight."""

    clicked: Mass
    high_value: float
    """A value near the top of those that it would show."""
    weights: WeightedSums

    @property
    def heavy(self) -> float:
        """What to allow for a click that has not been seen."""
        return max(self.weights.heavy * self.high_value, self.clicked.unit)

    def mean(self) -> Interval | None:
        """What an impression earns."""
        count, clicks, unit = self.weights.evaluated, self.weights.clicks, self.high_value or 1.0
        if not count:
            return None
        low, high = sequences.total_bounds(_in_units(self.clicked, unit), self.heavy / unit)
        unseen = self.weights.uncovered * min(count, HEADROOM * (clicks + 1)) * self.high_value
        return Interval(self.clicked.total / count, low * unit / count, (high * unit + unseen) / count)


def has_values(sums: Sums) -> bool:
    return bool(sums.get("valued") or sums.get("valued_clicks"))


def served_value(sums: Sums) -> Interval | None:
    """What an impression of what was shown earned, with a 95% interval that holds at all times."""
    return _of_served(sums).mean()


def policy_value(sums: Sums) -> Interval | None:
    """What an impression of the policy's would have earned, likewise."""
    return _of_policy(sums).mean()


def by_value(report: ShadowReport, sums: Sums) -> ShadowReport:
    """The `shadow_report` of these sums, with its lift and verdict in value."""
    products = sums.get("value_product", 0.0) + _without_value(sums, "click_weight", "valued_click_weight")
    return _compared(report, _of_policy(sums), _of_served(sums), products)


def paired_by_value(report: ShadowReport, policy: Sums, baseline: Sums, mixture: Sums) -> ShadowReport:
    """The `paired_report` of these sums, with its lift and verdict in value."""
    x, y, both = map(_of_policy, (policy, baseline, mixture))
    products = max(2 * both.clicked.squares - (x.clicked.squares + y.clicked.squares) / 2, 0.0)
    return _compared(report, x, y, products)


def _compared(report: ShadowReport, x: _Earnings, y: _Earnings, products: float) -> ShadowReport:
    """`products` is the sum, over the clicks, of what each earned for the one times for the other."""
    clicks, unit = y.weights.clicks, y.high_value
    if not (y.clicked.total and clicks and unit):
        return replace(report, lift=None, verdict=Verdict.UNKNOWN, needed=None)
    # The bets are sized for amounts near 1, whatever the currency.
    top, bottom = _in_units(x.clicked, unit), _in_units(y.clicked, unit)
    products = products / unit / unit
    low, high = sequences.ratio_bounds(top, bottom, products, x.heavy / unit, y.heavy / unit)
    # Traffic that was never shown may hide clicks of either policy.
    hidden = [
        e.weights.uncovered * HEADROOM * clicks * max(e.high_value, unit) / y.clicked.total for e in (x, y)
    ]
    lift = Interval(top.total / bottom.total - 1, low / (1 + hidden[1]) - 1, high + hidden[0] - 1)
    verdict, needed = judge(lift, clicks), None
    if verdict is Verdict.UNKNOWN and max(x.weights.uncovered, y.weights.uncovered) < NOTABLE_SHARE:
        spread = max(top.squares + bottom.squares - 2 * products, 0.0) * clicks / bottom.total / bottom.total
        needed = sample_needed(lift, y.weights.evaluated, clicks, spread, spread, sequences.TYPICAL_Z)
    return replace(report, lift=lift, verdict=verdict, needed=needed)


def _of_policy(sums: Sums) -> _Earnings:
    clicked = Mass(
        sums.get("value_weight", 0.0) + _without_value(sums, "click_weight", "valued_click_weight"),
        sums.get("value_weight_square", 0.0) + _without_value(sums, "click_square", "valued_click_square"),
    )
    # A policy that has agreed with nothing so far is taken to want what was shown.
    high_value = _high_value(sums, "wanted") or _high_value(sums, "offered")
    return _Earnings(clicked, high_value, WeightedSums.of(sums))


def _of_served(sums: Sums) -> _Earnings:
    plain = _without_value(sums, "clicks", "valued_clicks")
    clicked = Mass(sums.get("value", 0.0) + plain, sums.get("value_square", 0.0) + plain)
    weights = WeightedSums.of(sums)._replace(heavy=1.0, uncovered=0.0)
    return _Earnings(clicked, max(_high_value(sums, "offered"), clicked.unit), weights)


def _high_value(sums: Sums, moments: str) -> float:
    """E[v^3] / E[v^2]: the mean of the values, each weighted by its part in the variance."""
    plain = _without_value(sums, "evaluated", "valued")
    squares = sums.get(f"{moments}:2", 0.0) + plain
    return (sums.get(f"{moments}:3", 0.0) + plain) / squares if squares else 0.0


def _without_value(sums: Sums, overall: str, valued: str) -> float:
    """The part of a sum that is from arms with no value. Rounding would swamp values that are tiny."""
    whole = sums.get(overall, 0.0)
    rest = whole - sums.get(valued, 0.0)
    return rest if rest > 1e-9 * whole else 0.0


def _in_units(mass: Mass, unit: float) -> Mass:
    return Mass(mass.total / unit, mass.squares / unit / unit)
