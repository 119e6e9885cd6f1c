"""Traffic whose click rates change from step to step, shared equally among the arms."""

import numpy as np

from logucb_core import Bandit, Event
from logucb_core.features import NO_FEATURES


def steps(rates, size=100, delay=0, seconds=1.0, seed=0):
    """The events of each step. `rates` has a row a step and a column an arm; NaN is an arm that is not shown.

    `size` is each arm's impressions, for all steps or for each. `delay` is in steps, for all arms or each.
    """
    rates, rng = np.array(rates, float).reshape(len(rates), -1), np.random.default_rng(seed)
    sizes, delays = np.broadcast_to(size, len(rates)), np.broadcast_to(delay, rates.shape[1])
    found = [[] for _ in range(len(rates) + delays.max())]
    for step, row in enumerate(rates):
        for arm in np.flatnonzero(~np.isnan(row)):
            shown = Event(NO_FEATURES, f"ad-{arm}", NO_FEATURES, step * seconds)
            found[step][:0] = [shown] * sizes[step]
            clicks = rng.binomial(sizes[step], row[arm])
            found[step + delays[arm]] += [shown._replace(shown=False, clicked=True)] * clicks
    return found[: len(rates)]


def fed(traffic, settings=None, bandit=None):
    bandit = bandit or Bandit(settings)
    for events in traffic:
        bandit.learn(events)
    return bandit


def scores(bandit, arms):
    """Of the first so many arms."""
    return bandit.choose(None, [f"ad-{arm}" for arm in range(arms)], np.random.default_rng(0)).scores


def click_rates(bandit, arms):
    return scores(bandit, arms).click_rate
