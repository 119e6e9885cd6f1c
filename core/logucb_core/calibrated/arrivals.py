"""How late clicks come, and which recent impressions may still get theirs."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np

_DELAYS, _COHORTS = 128, 256
_LEAST_DELAYS = 64


@dataclass
class Arrivals:
    """Recent impressions in cohorts, kept until their clicks have had time to arrive. It is plain data."""

    cohorts: list[list[float]] = field(default_factory=list)
    """Oldest first: its last event time, its impressions, their expected clicks, their clicks so far."""
    matured_until: float | None = None
    open_impressions: int = 0
    open_clicks: int = 0
    delays: list[float] = field(default_factory=list)
    """Of the latest clicks that came after their impression's call, in event time."""

    def click(self, time: float, clock: float, late: bool) -> None:
        """Count a click on an impression of that `time`."""
        if late:
            self.delays = [*self.delays[1 - _DELAYS :], clock - time]
        end = self.cohorts[-1][0] if self.cohorts else self.matured_until
        if not late or end is None or time > end or (time == end and self.open_impressions):
            self.open_clicks += 1
        elif self.cohorts and (self.matured_until is None or time >= self.matured_until):
            self.cohorts[bisect_left(self.cohorts, [time])][3] += 1

    def close(self, click_rate: float, clock: float) -> None:
        """End the open cohort, whose impressions were expected to be clicked at this rate."""
        self.cohorts.append(
            [clock, self.open_impressions, click_rate * self.open_impressions, self.open_clicks]
        )
        self.open_impressions = self.open_clicks = 0
        if len(self.cohorts) >= _COHORTS:
            pairs = zip(self.cohorts[: _COHORTS // 2 : 2], self.cohorts[1 : _COHORTS // 2 : 2], strict=True)
            self.cohorts[: _COHORTS // 2] = [[b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]] for a, b in pairs]

    def matured(self, clock: float) -> list[list[float]]:
        """Remove and return the cohorts that are older than any recent delay."""
        patience = max(self.delays, default=0) if self.cohorts else 0
        count = bisect_left(self.cohorts, [clock - patience, float("inf")])
        ripe, self.cohorts = self.cohorts[:count], self.cohorts[count:]
        if ripe:
            self.matured_until = ripe[-1][0]
        return ripe

    def share_pending(self, clock: float, impressions: float, clicks: float) -> float:
        """The share of all clicks on the model's `impressions` that is still on its way."""
        if len(self.delays) < _LEAST_DELAYS or not 0 < impressions < 100 * sum(
            cohort[1] for cohort in self.cohorts
        ):
            return 0.0
        ends, shown, _, arrived = np.array(self.cohorts).T
        waiting = 1 - np.searchsorted(np.sort(self.delays), clock - ends, side="right") / len(self.delays)
        # When rewards come in bulk, past delays say nothing of the present. So the young cohorts' clicks must
        # be nearer to what those delays predict than to what they would be with nothing pending.
        if waiting @ arrived > (waiting * (1 - waiting / 2)) @ shown * clicks / impressions:
            return 0.0
        return min(float(waiting @ shown) / impressions, 0.5)
