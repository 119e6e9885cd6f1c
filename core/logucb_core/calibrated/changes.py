"""Noticing that clicks have fallen well short of what the model expects, as when its best ad goes bad.

These are CUSUM tests for a halved click rate: one on all traffic, and one on each busy arm's. They see
impressions only once their clicks have had time to arrive, so that late clicks and bursts of traffic do not
look like a change.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from logucb_core.calibrated.arrivals import Cohort

_FIRST_THRESHOLD = 8.0
_RATIO = 0.5
_LEAST_CLICKS = 100
# A long history takes more evidence to overturn: about a fiftieth as many clicks as it holds.
_THRESHOLD_PER_CLICK = 0.003
# What the past is worth after a fall of all arms, and after one arm's, whose cause may have touched others.
_AFTER_ALL, _AFTER_ONE = 0.07, 0.25
# A fall is one arm's when its traffic alone gives this share of the evidence.
_ALONE = 0.9
_REMEMBERED_ARMS = 16


class Change(NamedTuple):
    factor: float
    """What the past is now worth."""
    arm_id: str | None
    """The arm that fell, if it was just one."""


@dataclass
class ChangeDetector:
    evidence: float = 0.0
    """The log-likelihood ratio of a change against none."""
    threshold: float = 0.0
    held: float = 0.0
    """Clicks seen, after discounts."""
    needed: float = _LEAST_CLICKS
    changes: int = 0
    arm_evidence: dict[str, float] = field(default_factory=dict)
    fallen: list[str] = field(default_factory=list)
    """The latest arms that a change was put down to."""

    def test(self, cohorts: Iterable[Cohort]) -> Change | None:
        """Take in the cohorts that `Arrivals.matured` gave. After a change, the caller discounts the past."""
        for cohort in cohorts:
            if self.held >= self.needed:
                self.evidence = _raised(self.evidence, cohort.expected, cohort.clicks)
                self.arm_evidence = {
                    arm_id: _raised(self.arm_evidence.get(arm_id, 0.0), *counts)
                    for arm_id, counts in cohort.arms.items()
                }
            self.held += cohort.clicks
        threshold = max(self.threshold, _FIRST_THRESHOLD, _THRESHOLD_PER_CLICK * self.held)
        strongest = max(self.arm_evidence.values(), default=0.0)
        if max(self.evidence, strongest) <= threshold:
            return None
        change = Change(_AFTER_ALL, None)
        if strongest >= _ALONE * self.evidence:
            change = Change(_AFTER_ONE, max(self.arm_evidence, key=self.arm_evidence.__getitem__))
        self._start_again(change, threshold)
        return change

    def _start_again(self, change: Change, threshold: float) -> None:
        """Two limits bound what false alarms can cost.

        Doubling the threshold, unless an arm falls for the first time, ends alarms at a daily rhythm. Waiting
        for new clicks means that an outage in reporting discounts the past only once.
        """
        self.held *= change.factor
        self.needed = max(2 * self.held, _LEAST_CLICKS)
        if change.arm_id is None or change.arm_id in self.fallen:
            self.threshold = 2 * threshold
        else:
            self.fallen = [*self.fallen[1 - _REMEMBERED_ARMS :], change.arm_id]
            self.needed = self.held + _LEAST_CLICKS / 2
        self.evidence, self.arm_evidence = 0.0, {}
        self.changes += 1


def _raised(evidence: float, expected: float, clicks: float) -> float:
    return max(0.0, evidence + (1 - _RATIO) * expected + clicks * math.log(_RATIO))
