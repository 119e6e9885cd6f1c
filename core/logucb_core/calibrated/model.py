"""Everything that the calibrated learner has learned, and how events and candidates become rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from logucb_core.arrays import Floats, Singles, padded
from logucb_core.calibrated.arm_table import ArmTable
from logucb_core.calibrated.constraints import Constraints
from logucb_core.calibrated.design import Design, Weights
from logucb_core.calibrated.fold import Fold
from logucb_core.calibrated.layout import Layout
from logucb_core.calibrated.newton import Problem
from logucb_core.calibrated.offered import Offered
from logucb_core.calibrated.prior import INTERCEPT_MEAN, Prior
from logucb_core.calibrated.rows import Rows
from logucb_core.calibrated.vocabulary import Vocabulary
from logucb_core.features import Arms, Event, Request
from logucb_core.settings import Settings

_CACHED_CANDIDATES = 8192
_FAMILIAR_CLICKS = 4
# Fresh rows are joined as they come, since joining thousands of parts at once would stall a checkpoint.
_FRESH_PARTS = 256


@dataclass(kw_only=True, eq=False)
class Model:
    """Only the vocabularies, `arms` and `fresh` are changed in place, so a copy shares the rest."""

    settings: Settings
    contexts: Vocabulary
    attributes: Vocabulary
    arms: ArmTable
    layout: Layout
    prior: Prior
    weights: Weights
    """The anchor: the estimate at the last refit."""
    fold: Fold
    constraints: Constraints
    rows: Rows
    """Distinct rows, as of the last refit."""
    sample: Rows
    """An even sample of all history, to measure scales on. `shown` holds each row's sampling key."""
    last_used: tuple[Floats, Floats]
    """For each context and arm column, the event count at the last refit that found it in use."""
    fresh: list[Rows] = field(default_factory=list)
    """One row for each event since the last refit."""
    events: int = 0
    time: float = 0.0
    """The event time at which an event has a weight of one."""
    shown: float = 0.0
    clicked: float = 0.0
    """The weight of all impressions, and of all clicks."""
    kappa: float = 0.0
    landmarks_due: int = 0
    """The event count from which a refit may place landmarks again."""
    discounts: tuple[tuple[float, float], ...] = ()
    """The latest changes: a time, and the factor that impressions before it were weighed down by."""
    arm_discounts: tuple[tuple[str, float, float], ...] = ()
    """The same for one arm's impressions, after its id."""
    _encoded: dict[Arms, Singles] = field(default_factory=dict, init=False)

    @staticmethod
    def empty(settings: Settings) -> Model:
        arms, layout = ArmTable.empty(), Layout.empty()
        weights = Weights(np.array([INTERCEPT_MEAN]), np.zeros(arms.slot_count), np.zeros((1, 0)))
        return Model(
            settings=settings,
            contexts=Vocabulary(settings.max_columns),
            attributes=Vocabulary(settings.max_columns),
            arms=arms,
            layout=layout,
            prior=Prior(layout, {}),
            weights=weights,
            fold=Fold.empty(weights),
            constraints=Constraints.empty(),
            rows=Rows.empty(),
            sample=Rows.empty(),
            last_used=(np.zeros(0), np.zeros(0)),
        )

    @property
    def click_rate(self) -> float:
        return min(1.0, self.clicked / self.shown) if self.shown > 0 else 0.0

    def copy(self) -> Model:
        return replace(
            self,
            contexts=self.contexts.without(set()),
            attributes=self.attributes.without(set()),
            arms=self.arms.copy(),
            fresh=list(self.fresh),
        )

    def add(self, events: Sequence[Event]) -> Rows:
        """Keep a row for each event, and return those rows."""
        contexts, ids, arms, times, shown, clicked, weights = zip(*events, strict=True)
        weighted = np.array([shown, clicked], np.float64) * weights
        if self.settings.half_life:
            # The lower limit keeps a very old event countable.
            weighted *= np.exp2(np.maximum(np.subtract(times, self.time) / self.settings.half_life, -900))
        if self.discounts and not all(shown):
            for time, factor in self.discounts:
                weighted[1, np.less(times, time) & np.logical_not(shown)] *= factor
            for arm_id, time, factor in self.arm_discounts:
                if arm_id in ids:
                    own = np.fromiter(map(arm_id.__eq__, ids), bool)
                    weighted[1, own & np.less(times, time) & np.logical_not(shown)] *= factor
        rows = Rows(
            self.contexts.take_in(contexts, shown),
            self.attributes.take_in(arms, shown),
            self.arms.admit(ids, shown),
            weighted[0],
            weighted[1],
        )
        if len(self.fresh) >= _FRESH_PARTS:
            self.fresh = [Rows.join(self.fresh)]
        self.fresh.append(rows)
        self.events += len(events)
        shown_weight, clicked_weight = np.add.reduce(weighted, axis=1).tolist()
        self.shown += shown_weight
        self.clicked += clicked_weight
        return rows

    def rows_of(self, events: Sequence[Event]) -> Rows:
        """The events' rows, with no weight, and without learning from them."""
        contexts, ids, arms, *_ = zip(*events, strict=True)
        raw, nothing = (self.contexts.encode(contexts), self.attributes.encode(arms)), np.zeros(len(events))
        return Rows(*raw, self.arms.find(ids, len(ids)), nothing, nothing)

    def is_familiar(self, event: Event) -> bool:
        """Whether the last refit had several clicks on this arm, and had seen all of these features."""
        return (
            self.arms.clicks_of(event.arm_id) >= _FAMILIAR_CLICKS
            and self.layout.context.knows(event.context)
            and self.layout.arm.knows(event.arm)
        )

    def reweigh(self, factor: float) -> None:
        self.shown, self.clicked = self.shown * factor, self.clicked * factor
        self.rows, self.fold = self.rows.faded(factor), self.fold.faded(factor)
        self.fresh = [Rows.join(self.fresh).faded(factor)] if self.fresh else []

    def shown_by_arm(self) -> Floats:
        """The weight of each slot's impressions."""
        parts: list[Rows | Fold] = [self.rows, self.fold, *self.fresh]
        slots, shown = np.concatenate([p.slots for p in parts]), np.concatenate([p.shown for p in parts])
        return np.bincount(slots, shown, self.arms.slot_count).astype(np.float64, copy=False)

    def latest(self, count: int) -> Rows:
        """The last `count` fresh rows, or all if there are fewer."""
        parts: list[Rows] = []
        for part in reversed(self.fresh):
            parts.append(part if part.size <= count else part.take(slice(-count, None)))
            if (count := count - part.size) <= 0:
                break
        return parts[0] if len(parts) == 1 else Rows.join(parts[::-1])

    def all_rows(self) -> Rows:
        """The distinct rows and then the fresh ones, each as wide as its vocabulary."""
        return self.widened(Rows.join([self.rows, *self.fresh]))

    def widened(self, rows: Rows) -> Rows:
        context = padded(rows.context, len(self.contexts.columns), axis=1)
        return rows._replace(context=context, arm=padded(rows.arm, len(self.attributes.columns), axis=1))

    def design(self, rows: Rows) -> Design:
        context, arm = self.layout.context.apply(rows.context), self.layout.arm.apply(rows.arm)
        return self.layout.design(context, arm, rows.slots, self.arms.seats)

    def offered(self, requests: Sequence[Request]) -> Offered:
        """The candidates of requests that all have the same number of them."""
        contexts, offers = zip(*requests, strict=True)
        context, first = self.layout.context.apply(self.contexts.encode(contexts)), offers[0]
        size, distinct = len(first.ids), set(offers)
        if len(distinct) == 1:
            raw, slots = self._raw(first), self.arms.find(first.ids, size)
            return Offered(self.layout, context, self.layout.arm.apply(raw), slots, self.arms.seats, size)
        ids, vectors = [arms.ids for arms in offers], [arms.vectors for arms in offers if arms.named is None]
        if ids.count(first.ids) == len(ids):
            slots = np.tile(self.arms.find(first.ids, size), len(ids))
        else:
            slots = self.arms.find(chain.from_iterable(ids), size * len(ids))
        matrices = [matrix for matrix in vectors if matrix is not None]
        if self.attributes.vector_length and len(matrices) == len(offers):
            raw = self.attributes.encode_vectors(len(slots), np.concatenate(matrices))
        else:
            raw = np.concatenate(list(map(self._raw, offers)))
        return Offered(self.layout, context, self.layout.arm.apply(raw), slots, self.arms.seats, size)

    def candidates(self, requests: Sequence[Request]) -> Design:
        """A row for each candidate of such requests, in order."""
        return self.offered(requests).design()

    def problem(self, rows: Rows) -> Problem:
        """The log-posterior of these rows, the fold and the prior, at the anchor."""
        rows, sizes = rows.by_arm(), (self.arms.slot_count, self.arms.seat_count)
        fold, weights = self.fold.padded(*sizes), self.weights.padded(*sizes)
        seats = self.arms.seats[: sizes[0]]
        return Problem(
            self.design(rows), rows.shown, rows.clicked, fold, self.prior, seats, self.arms.owners(), weights
        )

    def _raw(self, arms: Arms) -> Singles:
        if arms.named is None:
            return self.attributes.encode_vectors(len(arms.ids), arms.vectors)
        width = len(self.attributes.columns)
        raw = self._encoded.get(arms)
        if raw is None or raw.shape[1] != width:
            if len(self._encoded) * len(arms.ids) > _CACHED_CANDIDATES:
                self._encoded.clear()
            raw = self._encoded[arms] = self.attributes.encode_arms(arms)
        return raw
