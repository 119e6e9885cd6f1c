"""Noticing that clicks have fallen well short of what the model expects, as when its best ad goes bad.

This is a CUSUM test for a halved click rate. Impressions are tested in cohorts, each only once its clicks have
had time to arrive, so that late clicks and bursts of traffic do not look like a change.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass, field

DISCOUNT = 0.05
"""What the past is worth after a change."""

FIRST_THRESHOLD = 8.0
_RATIO = 0.5
_LEAST_CLICKS = 100
# A long history takes more evidence to overturn: about a twentieth as many clicks as it holds.
_THRESHOLD_PER_CLICK = 0.0075
_DELAYS, _COHORTS = 64, 256


@dataclass
class ChangeDetector:
    """Plain data, so that it is stored as it stands."""

    ends: list[float] = field(default_factory=list)
    """The event time at which each untested cohort ended. The next two have an entry for each as well."""
    expected: list[float] = field(default_factory=list)
    clicks: list[int] = field(default_factory=list)
    tested_until: float | None = None
    open_impressions: int = 0
    open_clicks: int = 0
    delays: list[float] = field(default_factory=list)
    evidence: float = 0.0
    """The log-likelihood ratio of a change against none."""
    threshold: float = 0.0
    held: float = 0.0
    """Clicks that the model holds, after discounts."""
    needed: float = _LEAST_CLICKS
    changes: int = 0

    def click(self, time: float, clock: float, late: bool) -> None:
        """Count a click on an impression of that `time`. `late` is whether that came in an earlier call."""
        self.held += 1
        if not late:
            self.open_clicks += 1
            return
        self.delays = [*self.delays[1 - _DELAYS :], clock - time]
        if not self.ends or time > self.ends[-1] or (time == self.ends[-1] and self.open_impressions):
            self.open_clicks += 1
        elif self.tested_until is None or time >= self.tested_until:
            self.clicks[bisect_left(self.ends, time)] += 1

    def close(self, click_rate: float, clock: float) -> None:
        """End the open cohort, whose impressions were expected to be clicked at this rate."""
        self.ends.append(clock)
        self.expected.append(click_rate * self.open_impressions)
        self.clicks.append(self.open_clicks)
        self.open_impressions = self.open_clicks = 0
        if len(self.ends) >= _COHORTS:
            half = _COHORTS // 2
            self.ends[:half] = self.ends[1:half:2]
            self.expected[:half] = [sum(self.expected[i : i + 2]) for i in range(0, half, 2)]
            self.clicks[:half] = [sum(self.clicks[i : i + 2]) for i in range(0, half, 2)]

    def changed(self, clock: float) -> bool:
        """Test the cohorts that are old enough. After True, the caller discounts the past."""
        while self.ends and self.ends[0] <= clock - max(self.delays, default=0):
            self.tested_until, expected, clicks = self.ends.pop(0), self.expected.pop(0), self.clicks.pop(0)
            self.evidence = max(0.0, self.evidence + (1 - _RATIO) * expected + clicks * math.log(_RATIO))
        threshold = max(self.threshold, FIRST_THRESHOLD, _THRESHOLD_PER_CLICK * self.held)
        if self.held < self.needed:
            self.evidence = 0.0
        if self.evidence <= threshold:
            return False
        # Two limits bound what false alarms can cost. Doubling the threshold ends alarms at a daily rhythm,
        # and waiting for new clicks means that an outage in reporting discounts the past only once.
        self.threshold, self.held = 2 * threshold, self.held * DISCOUNT
        self.needed = max(2 * self.held, _LEAST_CLICKS)
        self.ends, self.expected, self.clicks = [], [], []
        self.evidence = 0.0
        self.changes += 1
        return True
