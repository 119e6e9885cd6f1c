"""IPS, SNIPS and doubly robust estimates, with intervals and lift, from sums of fixed size.

For one event, s is its sample weight, r its click, w = (the policy's chance of the shown arm) / propensity,
q the reward model's click rate for the shown arm, and m the model's click rate for the policy's choice.

    IPS = sum(s w r) / sum(s)      SNIPS = sum(s w r) / sum(s w)      DR = sum(s (m + w (r - q))) / sum(s)

In a list, an event is a placement, and both chances are of the arm at its position: the item-position
estimator (Li and others, 2018). A list's placements are not independent, so variances are of sums over lists.
With values, r is the click times its value v, and q and m are in value too.
"""

import math
from dataclasses import dataclass

import numpy as np

from logucb_core.arrays import Floats, Indices
from logucb_core.evaluation.intervals import Interval, Mass, Z, mean_bound, share_bounds, total_bounds
from logucb_core.evaluation.sample_size import SampleNeeded, sample_needed
from logucb_core.evaluation.verdicts import Verdict, judge
from logucb_core.evaluation.weights import HEADROOM, NOTABLE_SHARE, WeightHistogram, uncovered_share

# Each event is the vector s * (1, r, w, w r, m + w (r - q)). These pick out its parts.
_ONE, _R, _W, _WR, _DR = np.eye(5)


@dataclass(frozen=True)
class Estimate:
    """A policy's click rate with its 95% bounds. With values, it is the value earned for each impression."""

    value: float
    low: float
    high: float
    lift: Interval | None
    """Over the logging policy on the same events: 0.1 is 10% more clicks. None while the log has no click."""


class Tally:
    """Everything that the estimators need to know about one policy on a log.

    >>> tally = Tally()
    >>> tally.add(weight=np.array([2.0, 0.0, 2.0, 0.0]), click=np.array([1.0, 1.0, 0.0, 0.0]))
    >>> tally.ips().value, tally.effective_sample_size
    (0.5, 2.0)
    """

    def __init__(self) -> None:
        self.events = 0
        self.clicks = 0
        self._sums = np.zeros(5)
        self._products = np.zeros((5, 5))
        self._event_products = np.zeros((5, 5))
        """What `_products` would be if every event were a list of its own."""
        self._at_stake = Mass(0.0, 0.0)
        """Of s v: what the events would have earned had all been clicked."""
        # Values are held as multiples of the first, so that no result depends on their currency.
        self._currency = 0.0
        self._largest_value = 0.0
        self._weights = WeightHistogram()
        self._heaviest_click = 0.0

    def add(
        self,
        weight: Floats,
        click: Floats,
        sample_weight: Floats | float = 1.0,
        shown_rate: Floats | float = 0.0,
        policy_rate: Floats | float = 0.0,
        *,
        starts: Indices | None = None,
        value: Floats | None = None,
        largest_value: float = 0.0,
    ) -> None:
        """Take in events: w, the click, s, q and m. None of w, q and m may have learned from its list.

        Args:
            starts: the index of each list's first event. By default, each event is a list.
            value: what a click on each event is worth. The default is 1.
            largest_value: the most that a click on any candidate was worth.
        """
        value = np.ones(len(click)) if value is None else value
        largest_value = float(value.max(initial=largest_value))
        self._currency = self._currency or largest_value
        currency = self._currency or 1.0
        self._largest_value = max(self._largest_value, largest_value / currency)
        value = value / currency
        reward = click * value
        robust = policy_rate / currency + weight * reward - weight * shown_rate / currency
        rows = np.array([np.ones(len(click)), reward, weight, weight * reward, robust])
        rows *= sample_weight
        self.events += len(click)
        self.clicks += int(np.count_nonzero(click))
        self._sums += rows.sum(axis=1)
        lists = rows if starts is None else np.add.reduceat(rows, starts, axis=1)
        self._products += lists @ lists.T
        self._event_products += rows @ rows.T
        stakes = rows[0] * value
        total, squares = self._at_stake
        self._at_stake = Mass(total + float(stakes.sum()), squares + float(stakes @ stakes))
        self._weights.add(rows[2] * value)
        self._heaviest_click = float((weight * click).max(initial=self._heaviest_click))

    @property
    def effective_sample_size(self) -> float:
        """How many events served by the policy itself would tell as much."""
        return Mass(self._sum(_W), self._event_squares(_W)).size

    @property
    def mean_weight(self) -> Interval:
        """Near 1 when propensities are right and the log covers the policy. Bounds are 3 standard errors."""
        mean, variance = self._mean(_W)
        return Interval(mean, mean - 3 * math.sqrt(variance), mean + 3 * math.sqrt(variance))

    @property
    def uncovered(self) -> float:
        """The share of the policy's traffic about which the log surely says nothing."""
        return uncovered_share(*self._mean(_W), z=3)

    def logged(self) -> Interval:
        """The logging policy's own click rate."""
        value, low, high = (self._currency * end for end in self._logged())
        return Interval(value, low, high)

    def ips(self) -> Estimate:
        return self._finish(self._ips_rate(), self._ratio())

    def snips(self) -> Estimate:
        size, clicks, weight = self._sum(_ONE), self._sum(_R), self._sum(_W)
        if not self._mass(_W).size:
            return self.ips()
        rate = self._share(_WR, _W, self._heavy())
        ratio = self._ratio()
        if ratio is not None:
            scale = size / weight
            paired = self._variance(_WR - ratio.value * _R)
            own = self._variance(_WR - ratio.value * (_R + clicks * (_W / weight - _ONE / size)))
            wider = _moved(ratio, ratio.value, (own - paired) / clicks**2)
            ratio = Interval(scale * wider.value, scale * wider.low, scale * wider.high)
        return self._finish(rate, ratio, trusted=1 - self.uncovered)

    def doubly_robust(self) -> Estimate:
        """The clicks make the skew, so this has IPS's interval, recentred and widened by any added noise."""
        size, clicks = self._sum(_ONE), self._sum(_R)
        value, variance = self._mean(_DR)
        plain = self._ips_rate()
        correction = self._mean(_DR - _WR)[1]
        rate = _moved(plain, value, variance - self._mass(_WR).squares / size**2, correction)
        ratio = plain_ratio = self._ratio()
        if plain_ratio is not None:
            own = self._sum(_DR) / clicks
            added = self._variance(_DR - own * _R) - self._variance(_WR - plain_ratio.value * _R)
            ratio = _moved(plain_ratio, own, added / clicks**2, correction * (size / clicks) ** 2)
        if self.uncovered:
            # There the estimate is the model's guess, which must not raise a lower bound.
            rate = rate._replace(low=min(rate.low, plain.low))
            if ratio is not None and plain_ratio is not None:
                ratio = ratio._replace(low=min(ratio.low, plain_ratio.low))
        return self._finish(rate, ratio)

    def needed(self) -> SampleNeeded | None:
        """What a verdict would take. None with a verdict, with no click, or if more events may not help."""
        lift = self.doubly_robust().lift
        if lift is None or judge(lift, self.clicks) is not Verdict.UNKNOWN or self.uncovered >= NOTABLE_SHARE:
            return None
        on_events = self._event_squares(_W - _ONE) / self._event_squares(_ONE)
        on_clicks = self._variance(_WR - _R) / self._variance(_R)
        return sample_needed(lift, self.events, self._mass(_R).size, on_events, on_clicks, Z)

    def _logged(self) -> Interval:
        return self._share(_R, _ONE, self._one_click())

    def _share(self, earned: Floats, whole: Floats, heavy: float) -> Interval:
        """A mean reward, bounded as a share of what clicks of the largest value on everything would earn."""
        most = self._largest_value or 1.0
        low, high = share_bounds(self._mass(earned), self._mass(most * whole - earned), heavy)
        return Interval(self._sum(earned) / self._sum(whole), most * low, most * high)

    def _ips_rate(self) -> Interval:
        size = self._sum(_ONE)
        low, high = total_bounds(self._mass(_WR), self._heavy())
        return Interval(self._sum(_WR) / size, low / size, high / size)

    def _ratio(self) -> Interval | None:
        """IPS over the logged rate. That is the mean of w over the clicks, so the two share their noise."""
        clicks = self._sum(_R)
        if clicks <= 0:
            return None
        sample = self._one_click()
        heavy = max(self._heavy() / sample, 2.0)

        def bound(weight: float) -> float:
            more = self._mass(_R).plus(sample)
            mean = (self._sum(_WR) + sample * weight) / more.total
            spread = self._variance(_WR - mean * _R) + (sample * (weight - mean)) ** 2
            variance = spread / (more.total**2 + more.squares)
            return mean_bound(mean, variance, max(weight, self._heaviest_click), upper=weight > 0)

        value = self._sum(_WR) / clicks
        return Interval(value, min(value, bound(0.0)), max(value, bound(heavy)))

    def _finish(self, rate: Interval, ratio: Interval | None, trusted: float = 1.0) -> Estimate:
        """Allow for uncovered traffic, which may earn anything from nothing to the headroom."""
        headroom = self.uncovered * HEADROOM
        lift = None
        if ratio is not None:
            value = max(ratio.value, 0.0)
            high = max(value, trusted * ratio.high + headroom)
            lift = Interval(value - 1, max(trusted * ratio.low, 0.0) - 1, high - 1)
        value = max(rate.value, 0.0)
        most, currency = self._largest_value, self._currency
        high = trusted * rate.high + min(self.uncovered * most, headroom * self._logged().high)
        low, high = min(max(trusted * rate.low, 0.0), most), max(value, min(high, most))
        return Estimate(currency * value, currency * low, currency * high, lift)

    def _heavy(self) -> float:
        sample = self._at_stake.unit or 1.0
        click_rate = (self._sum(_R) + sample) / (self._at_stake.total + sample)
        return max(self._weights.heavy(click_rate), sample) * self._bunching()

    def _one_click(self) -> float:
        """What one more list with a click would typically add to the logged reward."""
        return (self._at_stake.unit or 1.0) * self._bunching()

    def _bunching(self) -> float:
        """About how many clicks come together in one list."""
        apart = self._event_squares(_R)
        return self._variance(_R) / apart if apart else 1.0

    def _event_squares(self, part: Floats) -> float:
        return max(float(part @ self._event_products @ part), 0.0)

    def _sum(self, part: Floats) -> float:
        return float(self._sums @ part)

    def _variance(self, part: Floats) -> float:
        """Of the sum of a combination whose mean is zero."""
        return max(float(part @ self._products @ part), 0.0)

    def _mass(self, part: Floats) -> Mass:
        return Mass(max(self._sum(part), 0.0), self._variance(part))

    def _mean(self, part: Floats) -> tuple[float, float]:
        """A part's mean for each decision, and that mean's variance."""
        size = self._sum(_ONE)
        mean = self._sum(part) / size
        return mean, self._variance(part - mean * _ONE) / size**2


def _moved(interval: Interval, value: float, added_variance: float, least_variance: float = 0.0) -> Interval:
    """Centre an interval on `value`, and add independent normal noise to each side."""
    added = Z * math.sqrt(max(added_variance, 0.0))
    least = Z * math.sqrt(least_variance)
    below, above = (max(math.hypot(end - interval.value, added), least) for end in interval[1:])
    return Interval(value, value - below, max(value, 0.0) + above)
