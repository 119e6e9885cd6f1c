"""Keeping an estimate close to the MLE as events arrive: when to check it, and when to refit.

Each such choice depends on the sequence of calls that bring events, and on nothing else. Between refits the
estimate is a sum over events, so when it is asked for changes only its rounding.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import mul

import numpy as np

from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics.tracker import Tracker
from logucb_core.calibrated.encoding.rows import Rows
from logucb_core.calibrated.feedback.training_data import Observation
from logucb_core.calibrated.fitting.click_model import ClickModel
from logucb_core.calibrated.fitting.online_fit import Expansion, OnlineFit, Probe
from logucb_core.calibrated.fitting.refit import Revision, refit
from logucb_core.calibrated.fitting.tail import Tail
from logucb_core.features import Event


@dataclass
class Progress:
    events: int = 0
    refitted_at: int = 0
    refits: int = 0

    @property
    def fresh(self) -> int:
        return self.events - self.refitted_at


class RefitPlan:
    """A refit of a snapshot, run once by whichever thread asks first, and the events that came after it."""

    def __init__(self, snapshot: ClickModel, now: float, revision: Revision | None = None) -> None:
        self.snapshot, self.now, self.revision = snapshot, now, revision
        self.later: list[Observation] = []
        self.handed_out = False
        self._lock = threading.Lock()
        self._results: list[OnlineFit | None] = []

    def result(self) -> OnlineFit | None:
        """The new fit, or None after a numerical failure."""
        with self._lock:
            if not self._results:
                try:
                    with np.errstate(over="raise", invalid="raise", divide="raise"):
                        self._results.append(OnlineFit(*refit(self.snapshot, self.now, self.revision)))
                except (np.linalg.LinAlgError, FloatingPointError):
                    self._results.append(None)
            return self._results[0]


class RefitScheduler:
    """Owns the model and its online fit, and replaces both at each refit.

    Events pass the tracker, which gives each its exposure, and then the tail.
    """

    def __init__(
        self,
        model: ClickModel,
        tail: Tail,
        tracker: Tracker,
        progress: Progress,
        plan: RefitPlan | None = None,
    ) -> None:
        self.model = model
        self.tail = tail
        tail.follow(model)
        self.tracker = tracker
        self.progress = progress
        self.failures = 0
        self._past_projections = 0
        self._queue: list[Event] = []
        self.plan = plan
        # The estimate's model is `self.model` itself, except after a numerical failure.
        try:
            self._online = OnlineFit(model)
        except np.linalg.LinAlgError:
            self.failures += 1
            self._online = self._last_good()

    @property
    def projections(self) -> int:
        return self._past_projections + self._online.projection.count

    def add(self, events: Sequence[Event], clock: float) -> None:
        """Queue events. They are encoded together, at the next `catch_up`."""
        if not self.progress.events:
            self.model.data.time = clock
        if self._age(clock) > tuning.URGENT_AGE:
            self._forget(clock)
        self.progress.events += len(events)
        self.tracker.note(events, clock)
        self._queue += events
        if self.plan is not None and self._planned_refit_is_due(0):
            taken = self._take_in()
            if not self._adopt(self.plan, clock):
                self._fit(*taken)

    def refits_on_adding(self, count: int, clock: float) -> bool:
        """Whether `add` would refit, or wait for a planned refit, given so many events."""
        return self._age(clock) > tuning.URGENT_AGE or self._planned_refit_is_due(count)

    def catch_up(self) -> OnlineFit:
        """Encode the queued events and update the fit, which then covers every event so far."""
        if self._queue:
            self._fit(*self._take_in())
        return self._online

    def inspect(self, newest: int, clock: float, period_ends: bool) -> Probe:
        """Examine the `newest` events, update the tracker if a period ends, and refit, or plan to, if due."""
        estimate, model, fresh = self.catch_up(), self.model, self.progress.fresh
        self.tail.settle(self.progress.events, model.settings.max_tail_entries)
        if period_ends:
            self._track(clock, infer=True)
        probe = estimate.probe(newest) if estimate.model is model and fresh else Probe()
        routine = (
            probe.error >= tuning.ROUTINE_ERROR
            or estimate.model is not model
            or self._age(clock) > tuning.ROUTINE_AGE
            or fresh > tuning.REFIT_GROWTH * self.progress.events
            or any(side.refused != side.wide for side in (model.encoder.contexts, model.encoder.attributes))
            or model.data.rows.size + fresh > model.settings.max_rows
            or (period_ends and self.tracker.outlook.wants_refit())
        )
        most_fresh = tuning.URGENT_ROWS * model.settings.max_rows + tuning.REFIT_LAG
        urgent = probe.error >= tuning.URGENT_ERROR or fresh > most_fresh
        if urgent or (routine and self.progress.events < tuning.REFIT_LAG_FROM):
            self._adopt(self._planned(model, clock), clock)
        elif routine and self.plan is None:
            self.plan = self._planned(model.copy(), clock)
        return probe if probe.error < tuning.URGENT_ERROR else Probe(probe.error)

    def background_work(self) -> Callable[[], object] | None:
        if self.plan is None or self.plan.handed_out:
            return None
        self.plan.handed_out = True
        return self.plan.result

    def _planned_refit_is_due(self, more: int) -> bool:
        return self.plan is not None and len(self.plan.later) + len(self._queue) + more >= tuning.REFIT_LAG

    def _take_in(self) -> tuple[Rows, Expansion | None]:
        """Give the queued events to the tail, to the model and to any plan. The estimate is yet to `_fit`."""
        model, events, self._queue = self.model, self._queue, []
        exposures = self.tracker.exposures(events, model.encoder.arms)
        rows, expansion = model.data.encode(events, model.encoder), None
        lifts = [event.shown * exposure for event, exposure in zip(events, exposures, strict=True)]
        if self.tracker.outlook.common_exposure != 1:
            np.multiply(rows.shown, exposures, out=rows.shown)
        if self.tail.active:
            expansion = self._expand(rows)
            factors = self.tail.absorb(events, rows, expansion.log_odds, model)
            np.multiply(rows.shown, factors, out=rows.shown)
            lifts = list(map(mul, lifts, factors.tolist()))
        model.data.add(rows, lifts)
        if self.plan is not None:
            self.plan.later += [
                Observation(e.context, e.arm_id, e.arm, e.time, lift, e.clicked, e.weight, e.position)
                for e, lift in zip(events, lifts, strict=True)
            ]
        return rows, expansion

    def _expand(self, rows: Rows) -> Expansion:
        if self._online.model is self.model:
            return self._online.expand(rows)
        encoder, weights = self.model.encoder, self.model.fit.weights
        return Expansion.of(rows, encoder, weights.padded(encoder.arms.size, encoder.arms.block_count))

    def _fit(self, rows: Rows, expansion: Expansion | None = None) -> None:
        try:
            if self._online.model is self.model:
                self._online.add(rows, expansion)
        except np.linalg.LinAlgError:
            self.failures += 1
            self._replace(self._last_good())

    def _age(self, clock: float) -> float:
        half_life = self.model.settings.half_life
        return (clock - self.model.data.time) / half_life if half_life else 0.0

    def _count(self) -> bool:
        """Have the tracker count the events since it last did. After a numerical failure it cannot."""
        online, model, count = self.catch_up(), self.model, len(self.tracker.times)
        if online.model is not model:
            self.tracker.drop_noted()
        elif count:
            rows, expected = model.data.latest(count), online.latest_expected(count)
            self.tracker.count(rows, expected, model.encoder.arms, online.held())
        return online.model is model

    def _track(self, clock: float, infer: bool) -> None:
        if self._count():
            arms, moving = self.model.encoder.arms, self.model.settings.detect_changes
            self.tracker.update(arms, self._online.held(), clock, moving, infer)

    def _planned(self, snapshot: ClickModel, clock: float) -> RefitPlan:
        """`snapshot` is the model, or a copy of it, with no events queued."""
        if not self._count():
            return RefitPlan(snapshot, clock)
        outlook, expected = self.tracker.outlook, self._online.held().expected
        rows = outlook.rows_of(np.arange(len(expected)))
        kept, exposures = outlook.kept[rows], outlook.revised[rows]
        return RefitPlan(snapshot, clock, Revision(kept, exposures, expected * kept * exposures))

    def _forget(self, clock: float) -> None:
        """Apply the half-life before events come that would otherwise weigh far too much."""
        self.catch_up()
        if not self._adopt(self._planned(self.model, clock), clock):
            self.tracker.fade(0.5 ** self._age(clock))
            self.model.data.fade(clock)
            self._replace(self._last_good())

    def _adopt(self, plan: RefitPlan, clock: float) -> bool:
        self.plan = None
        estimate = plan.result()
        if estimate is None:
            self.failures += 1
            return False
        self.progress.refitted_at = self.progress.events - len(plan.later)
        self.progress.refits += 1
        fading = 0.5 ** max(0.0, self._age(plan.now))
        self.tracker.fade(fading)
        self._replace(estimate)
        self.model = estimate.model
        if plan.revision is not None:
            arms, (kept, _, expected) = plan.snapshot.encoder.arms, plan.revision
            self.tracker.renew(arms, fading * expected, self.model.encoder.arms, estimate.held().expected)
            if self.tail.active and len(lost := np.flatnonzero(kept < 1)):
                for arm_id, factor in zip(arms.ids_of(lost), kept[lost].tolist(), strict=True):
                    self.tail.discount(factor, arm_id)
        self.tail.renew(self.model, self.progress.events)
        if plan.later:
            self._fit(self.model.add(plan.later))
        self._track(clock, infer=False)
        return True

    def _last_good(self) -> OnlineFit:
        """The estimate as of the last refit. The model still takes events, and refits are still tried."""
        model = self.model.copy()
        model.data.fresh, model.data.lifts = [], []
        return OnlineFit(model)

    def _replace(self, estimate: OnlineFit) -> None:
        self._past_projections = self.projections
        self._online = estimate
