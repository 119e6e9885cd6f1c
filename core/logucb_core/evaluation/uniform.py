"""What a policy has won over uniform choice, measured on the policy's own traffic.

Among n candidates, a click on an arm that had the chance p has the weight 1 / (n p). The weights add up to an
unbiased estimate of what uniform choice would have earned on the same requests, however the policy and the
traffic change. A random floor f keeps each weight at most 1 / f, so the bounds need no guess at unseen ones.
"""

import math
from typing import NamedTuple

from logucb_core.evaluation import sequences
from logucb_core.evaluation.intervals import Interval, Mass
from logucb_core.evaluation.verdicts import Verdict, judge, lift_is_reliable


class Gain(NamedTuple):
    """Each 95% interval holds at all times at once."""

    won: Interval
    """What was earned, less what uniform choice could expect."""
    lift: Interval | None
    """The same as a share of the latter: 0.1 is 10% more. None while nothing has been earned."""
    verdict: Verdict
    reliable: bool
    """Whether the estimates are worth quoting. The bounds always are."""


def gain_over_uniform(clicks: float, earned: float, weighted: Mass, heaviest: float) -> Gain:
    """Compare what some clicks `earned`, which is their number if each is worth 1, with uniform choice.

    `weighted` has each click's worth times its weight, and `heaviest` is the most that this could be.

    >>> gain = gain_over_uniform(900, 900, Mass(400, 3000), heaviest=10)
    >>> gain.won.value, str(gain.verdict)
    (500, 'better')
    """
    # The bets are sized for amounts of at most about 1.
    unit, uniform = heaviest or 1.0, weighted.total
    bounds = sequences.total_bounds(Mass(uniform / unit, weighted.squares / unit / unit), 1.0)
    low, high = min(bounds[0] * unit, uniform), max(bounds[1] * unit, uniform)
    lift = None
    if earned and uniform:
        lift = Interval(earned / uniform - 1, earned / high - 1, earned / low - 1 if low else math.inf)
    # Until a few random choices are clicked, the estimate says that uniform choice earns next to nothing.
    reliable = lift_is_reliable(lift, clicks) and high <= 10 * low
    return Gain(Interval(earned - uniform, earned - high, earned - low), lift, judge(lift, clicks), reliable)
