"""The impressions and clicks that a model is fitted to, and how their weights fade."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Indices
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.encoder import Encoder
from logucb_core.calibrated.encoding.positions import positions_of
from logucb_core.calibrated.encoding.rows import Rows
from logucb_core.calibrated.feedback.fold import Fold
from logucb_core.features import Event, Features


class Observation(NamedTuple):
    """An `Event` as the head counts it, once the tail and the baseline have explained their parts."""

    context: Features
    arm_id: str
    arm: Features
    time: float
    shown: float
    """The factor by which those multiplied the impression's click rate, or zero for a late click."""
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

    @property
    def click_rate(self) -> float:
        return min(1.0, self.clicked / self.shown) if self.shown > 0 else 0.0

    def encode(self, events: Sequence[Event | Observation], encoder: Encoder) -> Rows:
        """A row for each event. The encoder gains their new values and arms."""
        # An observation is longer than an event, by its position.
        contexts, ids, arms, times, shown, clicked, weights, *_ = zip(*events, strict=False)
        weighted = np.array([shown, clicked], np.float64)
        if weights.count(1) < len(weights):
            weighted *= weights
        if self.half_life:
            # The lower limit keeps a very old event's weight above zero.
            weighted *= np.exp2(np.maximum(np.subtract(times, self.time) / self.half_life, -900))
        context = encoder.contexts.take_in(contexts, shown, positions_of(events))
        arm = encoder.with_dots(encoder.attributes.take_in(arms, shown), contexts, arms)
        return Rows(context, arm, encoder.arms.admit(ids, shown), weighted[0], weighted[1])

    def add(self, rows: Rows, lifts: Sequence[float]) -> None:
        """Keep fresh rows, whose weights have those `lifts` in them."""
        if len(self.fresh) >= tuning.FRESH_PARTS:
            self.fresh = [Rows.join(self.fresh)]
        self.fresh.append(rows)
        self.lifts += lifts
        self.events += len(lifts)
        self.shown += sum(rows.shown.tolist())
        self.clicked += sum(rows.clicked.tolist())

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
            factor = 0.5 ** ((now - self.time) / self.half_life)
            self.shown, self.clicked = self.shown * factor, self.clicked * factor
            self.rows, self.fold = self.rows.faded(factor), self.fold.faded(factor)
            self.fresh = [Rows.join(self.fresh).faded(factor)] if self.fresh else []
        self.time = now

    def revise(self, kept: Floats, exposures: Floats, owners: Indices) -> None:
        """Apply two factors for each arm index, as in `Fold.revised`. There must be no fresh rows."""
        rows, fold, indices = self.rows, self.fold, self.rows.arm_indices
        self.clicked -= float(rows.clicked @ (1 - kept[indices]) + fold.clicks.levels @ (1 - kept))
        rows = rows.faded(kept[indices])
        self.rows = rows._replace(shown=rows.shown * exposures[indices]).covering_clicks()
        self.fold = fold.revised(kept, exposures, owners)
        self.shown = float(self.rows.shown.sum() + self.fold.shown.sum())
