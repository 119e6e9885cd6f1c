"""Rejection replay: thin a log into the traffic that a policy would have made had it run alone."""

from typing import Any

import numpy as np

from logucb_core.arrays import Floats, Indices
from logucb_core.evaluation.estimators import Tally
from logucb_core.evaluation.weights import WeightHistogram

# Accepting in strict proportion to the largest weight would let one tiny propensity starve the replay.
_SHARE_UNDER_CEILING = 0.9


class RejectionSampler:
    """Accepts an event with chance min(1, s w / ceiling), for sample weight s and importance weight w.

    Accepted events then follow the policy, whatever the logging policy was. On a uniform log this is the
    classic rule: keep the events where the two agree. The ceiling comes from earlier events, and an event
    above it counts for more in the estimate, which therefore stays unbiased.
    """

    def __init__(self) -> None:
        self.tally = Tally()
        self.accepted = 0
        self.clicks = 0
        self._seen = WeightHistogram()

    def accept(
        self, weight: Floats, click: Floats, sample_weight: Floats, rng: np.random.Generator, **lists: Any
    ) -> Indices:
        """Count the events, and return the indices of those that the policy may learn from.

        Each placement of a list is accepted on its own. `lists` has the keywords of `Tally.add`.
        """
        mass = weight * sample_weight
        ceiling = self._seen.quantile(_SHARE_UNDER_CEILING) or float(mass.max())
        self._seen.add(mass)
        kept = rng.random(len(mass)) * ceiling < mass
        self.tally.add(kept * np.maximum(mass, ceiling) / sample_weight, click, sample_weight, **lists)
        self.accepted += int(kept.sum())
        self.clicks += int(click[kept].sum())
        return np.flatnonzero(kept)
