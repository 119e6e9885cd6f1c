"""The impressions and clicks that a model is fitted to, and how their weights fade."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.arm_table import ArmTable
from logucb_core.calibrated.encoding.encoder import Encoder
from logucb_core.calibrated.encoding.positions import positions_of
from logucb_core.calibrated.encoding.rows import Rows
from logucb_core.calibrated.feedback.changes import DetectedChange
from logucb_core.calibrated.feedback.fold import Fold
from logucb_core.features import Event, Features


class Observation(NamedTuple):
    """An `Event` as the head counts it, once the tail has explained its part."""

    context: Features
    arm_id: str
    arm: Features
    time: float
    shown: float
    """The factor by which the tail multiplied the impression's click rate, or zero for a late click."""
    clicked: bool
    weight: float
    position: int = 0


@dataclass(kw_only=True, eq=False)
class TrainingData:
    """Only `fresh` and `lifts` are changed in place, so a copy shares the rest."""

    half_life: float | None
    fold: Fold
    rows: Rows = field(default_factory=Rows.empty)
    """Distinct rows, as of the last refit."""
    fresh: list[Rows] = field(default_factory=list)
    """One row for each event since the last refit."""
    lifts: list[float] = field(default_factory=list)
    """`Observation.shown` for each of those rows."""
    sample: Rows = field(default_factory=Rows.empty)
    """An even sample of all history, to measure scales on. `shown` holds each row's sampling key."""
    events: int = 0
    time: float = 0.0
    """The event time at which an event has a weight of one."""
    shown: float = 0.0
    clicked: float = 0.0
    """The weight of all impressions, and of all clicks."""
    discounts: tuple[tuple[float, float], ...] = ()
    """The latest changes: a time, and the factor that impressions before it were weighed down by."""
    arm_discounts: tuple[tuple[str, float, float], ...] = ()
    """The same for one arm's impressions, after its id."""

    @property
    def click_rate(self) -> float:
        return min(1.0, self.clicked / self.shown) if self.shown > 0 else 0.0

    def weights_of(self, ids: Sequence[str], *columns: Sequence[float]) -> Floats:
        """The weight of each event's impression, and of its click, from the columns of the events' fields."""
        times, shown, clicked, weights = columns
        weighted = np.array([shown, clicked], np.float64) * weights
        if self.half_life:
            # The lower limit keeps a very old event's weight above zero.
            weighted *= np.exp2(np.maximum(np.subtract(times, self.time) / self.half_life, -900))
        if self.discounts and not all(shown):
            for time, factor in self.discounts:
                weighted[1, np.less(times, time) & np.logical_not(shown)] *= factor
            for arm_id, time, factor in self.arm_discounts:
                if arm_id in ids:
                    own = np.fromiter(map(arm_id.__eq__, ids), bool)
                    weighted[1, own & np.less(times, time) & np.logical_not(shown)] *= factor
        return weighted

    def add(self, events: Sequence[Event | Observation], encoder: Encoder) -> Rows:
        """Keep a row for each event, and return those rows. The encoder gains their new values and arms."""
        # An observation is longer than an event, by its position.
        contexts, ids, arms, times, shown, clicked, weights, *_ = zip(*events, strict=False)
        weighted = self.weights_of(ids, times, shown, clicked, weights)
        context = encoder.contexts.take_in(contexts, shown, positions_of(events))
        arm = encoder.with_dots(encoder.attributes.take_in(arms, shown), contexts, arms)
        rows = Rows(context, arm, encoder.arms.admit(ids, shown), weighted[0], weighted[1])
        if len(self.fresh) >= tuning.FRESH_PARTS:
            self.fresh = [Rows.join(self.fresh)]
        self.fresh.append(rows)
        self.lifts += shown
        self.events += len(events)
        shown_weight, clicked_weight = np.add.reduce(weighted, axis=1).tolist()
        self.shown += shown_weight
        self.clicked += clicked_weight
        return rows

    def shown_by_arm(self, arm_count: int) -> Floats:
        """The weight of impressions at each arm index."""
        parts: list[Rows | Fold] = [self.rows, self.fold, *self.fresh]
        indices, shown = (
            np.concatenate([p.arm_indices for p in parts]),
            np.concatenate([p.shown for p in parts]),
        )
        return np.bincount(indices, shown, arm_count).astype(np.float64, copy=False)

    def latest(self, count: int) -> Rows:
        """The last `count` fresh rows, or all if there are fewer."""
        parts: list[Rows] = []
        for part in reversed(self.fresh):
            parts.append(part if part.size <= count else part.take(slice(-count, None)))
            if (count := count - part.size) <= 0:
                break
        return parts[0] if len(parts) == 1 else Rows.join(parts[::-1])

    def fade(self, now: float) -> None:
        """Apply the half-life up to the event time `now`."""
        if self.half_life and now > self.time:
            self._reweigh(0.5 ** ((now - self.time) / self.half_life))
        self.time = now

    def discount(self, change: DetectedChange, before: float, arms: ArmTable) -> float:
        """Weigh down everything so far, and any click still to come for an impression `before` that time.

        Returns the further factor for the arm that fell.
        """
        kept = slice(1 - tuning.REMEMBERED_DISCOUNTS, None)
        self._reweigh(change.factor)
        self.discounts = (*self.discounts[kept], (before, change.factor))
        # An arm that has aged out since the evidence came has no past left.
        if change.arm_id is not None and arms.clicks_of(change.arm_id):
            factor = self._discount_arm(arms.index_of[change.arm_id], arms)
            self.arm_discounts = (*self.arm_discounts[kept], (change.arm_id, before, factor))
            return factor
        return 1.0

    def _reweigh(self, factor: float) -> None:
        self.shown, self.clicked = self.shown * factor, self.clicked * factor
        self.rows, self.fold = self.rows.faded(factor), self.fold.faded(factor)
        self.fresh = [Rows.join(self.fresh).faded(factor)] if self.fresh else []

    def _discount_arm(self, index: int, arms: ArmTable) -> float:
        """Weigh one arm's past down to a few clicks' worth, and return the factor."""
        parts = self.rows, *self.fresh
        own = np.concatenate([part.clicked[part.arm_indices == index] for part in parts])
        clicked = float(own.sum() + self.fold.clicks.levels[index])
        factor = tuning.FALLEN_ARM_CLICKS / max(clicked, tuning.FALLEN_ARM_CLICKS)
        self.shown -= (1 - factor) * float(self.shown_by_arm(arms.size)[index])
        self.clicked -= (1 - factor) * clicked
        self.rows, *self.fresh = (
            part.faded(np.where(part.arm_indices == index, factor, 1)) for part in parts
        )
        self.fold = self.fold.with_arm_faded(index, int(arms.block_indices[index]), factor)
        return factor
