"""Keeping an estimate close to the MLE as events arrive: when to check it, and when to refit.

Each such choice depends on the sequence of calls that bring events, and on nothing else. Between refits the
estimate is a sum over events, so it does not depend on when it is asked for.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from logucb_core.calibrated import codec
from logucb_core.calibrated.changes import Change
from logucb_core.calibrated.discounts import discount
from logucb_core.calibrated.estimate import ROUTINE_ERROR, URGENT_ERROR, Estimate, Probe
from logucb_core.calibrated.model import Model
from logucb_core.calibrated.refit import fade, refit
from logucb_core.features import Event
from logucb_core.settings import Settings

# Refit at once, or soon, when weights lag this many half-lives behind the clock.
_URGENT_AGE, _ROUTINE_AGE = 1 / 4, 1 / 16
# A routine refit is due when the data has grown by this share, so that the prior and the scales keep up.
_GROWTH = 0.15
# A routine refit takes effect this many events after it is planned, so that a thread can do it meanwhile.
# A model with few events has cheap refits that matter more, so it does not wait.
_LAG, _LAG_FROM = 512, 4096


@dataclass
class Progress:
    events: int = 0
    refitted_at: int = 0
    refits: int = 0

    @property
    def fresh(self) -> int:
        return self.events - self.refitted_at


class _Plan:
    """A refit of a snapshot, run once by whichever thread asks first, and the events that came after it."""

    def __init__(self, snapshot: Model, now: float) -> None:
        self.snapshot, self.now = snapshot, now
        self.later: list[Event] = []
        self.handed_out = False
        self._lock = threading.Lock()
        self._results: list[Estimate | None] = []

    def result(self) -> Estimate | None:
        """None after a numerical failure."""
        with self._lock:
            if not self._results:
                try:
                    with np.errstate(over="raise", invalid="raise", divide="raise"):
                        self._results.append(Estimate(*refit(self.snapshot, self.now)))
                except (np.linalg.LinAlgError, FloatingPointError):
                    self._results.append(None)
            return self._results[0]


class Upkeep:
    def __init__(self, model: Model, progress: Progress | None = None) -> None:
        self.model = model
        self.progress = progress or Progress()
        self.failures = 0
        self._past_projections = 0
        self._queue: list[Event] = []
        self._plan: _Plan | None = None
        # The estimate's model is `self.model` itself, except after a numerical failure.
        try:
            self._estimate = Estimate(model)
        except np.linalg.LinAlgError:
            self.failures += 1
            self._estimate = self._last_good()

    @staticmethod
    def load(values: dict[str, Any], arrays: codec.Arrays, settings: Settings) -> Upkeep:
        model, plan = codec.load(values, arrays, settings), None
        if values["plan"]:
            plan = _Plan(model.copy(), float(values["plan"]["now"]))
            plan.later = codec.load_events(values["plan"]["later"])
            if plan.later:
                model.add(plan.later)
        upkeep = Upkeep(model, codec.load_record(Progress, values["progress"]))
        upkeep._plan = plan
        return upkeep

    def dump(self) -> tuple[dict[str, Any], codec.Arrays]:
        self.estimate()
        plan = self._plan
        values, arrays = codec.dump(self.model if plan is None else plan.snapshot)
        values["progress"] = asdict(self.progress)
        values["plan"] = plan and {"now": plan.now, "later": codec.dump_events(plan.later)}
        return values, arrays

    @property
    def projections(self) -> int:
        return self._past_projections + self._estimate.projection.count

    def add(self, events: Sequence[Event], clock: float) -> None:
        """Queue events. They are encoded together, when the estimate is next needed."""
        if not self.progress.events:
            self.model.time = clock
        self.progress.events += len(events)
        if self._age(clock) > _URGENT_AGE:
            self.estimate()
            fade(self.model, clock)
            self.model.add(events)
            self._refit_reweighed(clock)
            return
        self._queue += events
        if self._plan is not None:
            self._plan.later += events
            if len(self._plan.later) >= _LAG:
                self._adopt(self._plan)

    def estimate(self) -> Estimate:
        """The estimate from every event so far."""
        if self._queue:
            rows, self._queue = self.model.add(self._queue), []
            try:
                if self._estimate.model is self.model:
                    self._estimate.add(rows)
            except np.linalg.LinAlgError:
                self.failures += 1
                self._replace(self._last_good())
        return self._estimate

    def inspect(self, newest: int, clock: float) -> Probe:
        """Examine the `newest` events, and refit, or plan to, if it is time."""
        estimate, model, fresh = self.estimate(), self.model, self.progress.fresh
        probe = estimate.probe(newest) if estimate.model is model and fresh else Probe()
        error = probe.error
        routine = (
            error >= ROUTINE_ERROR
            or estimate.model is not model
            or self._age(clock) > _ROUTINE_AGE
            or fresh > _GROWTH * self.progress.events
            or model.rows.size + fresh > model.settings.max_rows
        )
        urgent = error >= URGENT_ERROR or fresh > 2 * model.settings.max_rows + _LAG
        if urgent or (routine and self.progress.events < _LAG_FROM):
            self._adopt(_Plan(model, clock))
        elif routine and self._plan is None:
            self._plan = _Plan(model.copy(), clock)
        return probe if error < URGENT_ERROR else Probe(error, watched=dict.fromkeys(probe.watched, 0.0))

    def discount(self, change: Change, before: float, clock: float) -> None:
        """Weigh down the impressions from `before` that time, and refit."""
        self.estimate()
        discount(self.model, change, before)
        self._refit_reweighed(clock)

    def background_work(self) -> Callable[[], object] | None:
        if self._plan is None or self._plan.handed_out:
            return None
        self._plan.handed_out = True
        return self._plan.result

    def _age(self, clock: float) -> float:
        half_life = self.model.settings.half_life
        return (clock - self.model.time) / half_life if half_life else 0.0

    def _refit_reweighed(self, clock: float) -> None:
        if not self._adopt(_Plan(self.model, clock)):
            self._replace(self._last_good())

    def _adopt(self, plan: _Plan) -> bool:
        self._plan = None
        estimate = plan.result()
        if estimate is None:
            self.failures += 1
            return False
        self.progress.refitted_at = self.progress.events - len(plan.later)
        self.progress.refits += 1
        self._replace(estimate)
        self.model, self._queue = estimate.model, plan.later
        return True

    def _last_good(self) -> Estimate:
        """The estimate as of the last refit. The model still takes events, and refits are still tried."""
        model = self.model.copy()
        model.fresh = []
        return Estimate(model)

    def _replace(self, estimate: Estimate) -> None:
        self._past_projections = self.projections
        self._estimate = estimate
