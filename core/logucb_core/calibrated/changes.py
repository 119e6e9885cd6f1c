"""Noticing that clicks have fallen well short of what the model expects, as when its best ad goes bad.

This is a CUSUM test for a halved click rate. It sees impressions only once their clicks have had time to
arrive, so that late clicks and bursts of traffic do not look like a change.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

DISCOUNT = 0.05
"""What the past is worth after a change."""

_FIRST_THRESHOLD = 8.0
_RATIO = 0.5
_LEAST_CLICKS = 100
# A long history takes more evidence to overturn: about a fiftieth as many clicks as it holds.
_THRESHOLD_PER_CLICK = 0.003


@dataclass
class ChangeDetector:
    """Plain data, so that it is stored as it stands."""

    evidence: float = 0.0
    """The log-likelihood ratio of a change against none."""
    threshold: float = 0.0
    held: float = 0.0
    """Clicks seen, after discounts."""
    needed: float = _LEAST_CLICKS
    changes: int = 0

    def changed(self, cohorts: Iterable[list[float]]) -> bool:
        """Test the cohorts that `Arrivals.matured` gave. After True, the caller discounts the past."""
        for _, _, expected, clicks in cohorts:
            if self.held >= self.needed:
                self.evidence = max(0.0, self.evidence + (1 - _RATIO) * expected + clicks * math.log(_RATIO))
            self.held += clicks
        threshold = max(self.threshold, _FIRST_THRESHOLD, _THRESHOLD_PER_CLICK * self.held)
        if self.evidence <= threshold:
            return False
        # Two limits bound what false alarms can cost. Doubling the threshold ends alarms at a daily rhythm,
        # and waiting for new clicks means that an outage in reporting discounts the past only once.
        self.threshold, self.held = 2 * threshold, self.held * DISCOUNT
        self.needed = max(2 * self.held, _LEAST_CLICKS)
        self.evidence = 0.0
        self.changes += 1
        return True
