"""The allowance for clicks that are on their way.

An impression counts as unclicked until its click comes, which lowers the estimates of the arms shown last.
If a share s of an estimate's impressions are waiting, its log-odds are too low by -log(1 - s).
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from logucb_core.arrays import Floats, Indices
from logucb_core.calibrated.arm_table import UNKNOWN
from logucb_core.calibrated.arrivals import Arrivals
from logucb_core.calibrated.model import Model
from logucb_core.features import Event

_MOST_ARMS = 256
# No more than this share is taken to be waiting, of all impressions or of an arm's beyond that.
_MOST_WAITING = 0.5
# An arm with fewer clicks than this gets little of its allowance, so that early luck starts no pile-on.
_TRUSTED_CLICKS = 20


@dataclass
class Pending:
    recent: dict[str, float] = field(default_factory=dict)
    """Impressions of the arms shown most of late, fading at the pace at which clicks arrive."""
    total: float = 0.0
    """The same for all arms."""
    faded_at: float = 0.0
    allowances: Floats = field(default_factory=lambda: np.zeros(1))
    """In log-odds: one for each slot, and last the one for any other arm. With none waiting, just a zero."""

    def count(self, impressions: Sequence[Event]) -> None:
        recent = self.recent
        for event in impressions:
            recent[event.arm_id] = recent.get(event.arm_id, 0.0) + 1
        self.total += len(impressions)

    def forget(self) -> None:
        self.recent, self.total = {}, 0.0

    def raised(self, log_odds: Floats, slots: Indices) -> Floats:
        """Candidates' log-odds with their allowance. `slots` has a row for each request, or one for all."""
        if len(self.allowances) == 1 and not self.allowances.item():
            return log_odds
        return log_odds + self.allowances.take(slots, mode="clip")

    def renew(self, arrivals: Arrivals, model: Model, clock: float) -> None:
        """Work out the allowances again. That is needed after each refit, which may renumber the slots."""
        self._fade(clock, arrivals.mean_delay)
        click_rate = model.click_rate
        if not (waiting := arrivals.waiting(clock, click_rate)):
            self.allowances = np.zeros(1)
            return
        share = min(waiting / model.shown, _MOST_WAITING)
        shown = np.append(model.shown_by_arm(), 0)
        # An arm's waiting impressions, beyond those that the common allowance covers.
        beyond = -share * shown
        recent = np.array(list(self.recent.values())) * (share * model.shown / max(self.total, 1))
        np.add.at(beyond, model.arms.find(self.recent, len(recent)), recent)
        beyond[UNKNOWN] = 0
        # They lower its level as far as that rests on its own data, and not on the prior.
        doubt = model.prior.precision.level + _TRUSTED_CLICKS * (beyond > 0)
        own = beyond * click_rate / (shown * click_rate + doubt)
        self.allowances = -math.log1p(-share) - np.log1p(-np.minimum(own, _MOST_WAITING))

    def _fade(self, clock: float, mean_delay: float) -> None:
        if mean_delay > 0:
            left = math.exp(min(0.0, self.faded_at - clock) / mean_delay)
            counts = list(self.recent.items())
            if len(counts) > _MOST_ARMS:
                counts = heapq.nlargest(_MOST_ARMS, counts, key=itemgetter(1))
            self.recent = {arm_id: left * count for arm_id, count in counts if left * count > 0.01}
            self.total *= left
        else:
            self.forget()
        self.faded_at = clock
