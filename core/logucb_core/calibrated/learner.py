"""The calibrated learner: when to refit, and the bonus.

Every choice of when to check or refit depends on the sequence of `learn` calls alone. Between refits the
estimate is a sum over events, which does not depend on how they were grouped.
"""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats
from logucb_core.calibrated import codec
from logucb_core.calibrated.arrivals import Arrivals
from logucb_core.calibrated.changes import DISCOUNT, ChangeDetector
from logucb_core.calibrated.constraints import Constraints
from logucb_core.calibrated.estimate import ROUTINE_ERROR, URGENT_ERROR, Estimate
from logucb_core.calibrated.intake import Intake
from logucb_core.calibrated.model import Model
from logucb_core.calibrated.refit import fade, refit
from logucb_core.calibrated.rows import Rows
from logucb_core.errors import SettingsError, StateError
from logucb_core.features import Event, Request
from logucb_core.learner import ArmSummary, ModelInfo, Scores
from logucb_core.settings import Settings
from logucb_core.state import State

# Refit at once, or soon, when weights lag this many half-lives behind the clock.
_URGENT_AGE, _ROUTINE_AGE = 1 / 4, 1 / 16
# A routine refit is due when the data has grown by this share, so that the prior and the scales keep up.
GROWTH = 0.15
# A routine refit takes effect this many events after it is planned, so that a thread can do it meanwhile.
# A model with few events has cheap refits that matter more, so it does not wait.
_LAG, _LAG_FROM = 512, 4096
_MAX_UNCHECKED = 1024


@dataclass
class _Tally:
    impressions: int = 0
    clicks: int = 0
    events: int = 0
    next_check: int = 0
    refitted_at: int = 0
    refits: int = 0
    clock: float = 0.0
    share_pending: float = 0.0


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


class CalibratedLearner:
    """See `logucb_core.learner.Learner` for what each method promises."""

    def __init__(self, settings: Settings, state: State | None = None) -> None:
        self._settings = settings
        self._queue: list[Event] = []
        self._plan: _Plan | None = None
        self._tally, self._arrivals, self._changes = _Tally(), Arrivals(), ChangeDetector()
        self._failures = self._projections = 0
        self._model = model = Model.empty(settings) if state is None else self._restored(state)
        # The estimate's model is this same object, except after a numerical failure.
        self._estimate = Estimate(model) if state is None else self._stored_estimate()
        self._intake = Intake(model.contexts.vector_length, model.attributes.vector_length)

    def check(self, request: Request) -> None:
        self._intake.check(request)

    def learn(self, events: Sequence[Event]) -> None:
        if not events:
            return
        self._intake.accept(events)
        tally, arrivals, clicks_before = self._tally, self._arrivals, self._tally.clicks
        if not tally.events:
            tally.clock = self._model.time = float(events[0].time)
        shown = [event.time for event in events if event.shown]
        if shown:
            ripe = arrivals.matured(tally.clock) if arrivals.cohorts and not arrivals.open_impressions else []
            if ripe and self._settings.detect_changes and self._changes.changed(ripe):
                self._discount(float(min(shown)))
            tally.clock = max(tally.clock, float(max(shown)))
        for event in events:
            if event.clicked:
                tally.clicks += 1
                tally.clock = max(tally.clock, float(event.time))
                arrivals.click(float(event.time), tally.clock, late=not event.shown)
        arrivals.open_impressions += len(shown)
        tally.impressions += len(shown)
        tally.events += len(events)
        if self._age() > _URGENT_AGE:
            self._leap(events)
            return
        self._queue += events
        if self._plan is not None:
            self._plan.later += events
            if len(self._plan.later) >= _LAG:
                self._adopt(self._plan)
        if tally.clicks > clicks_before or tally.events >= tally.next_check:
            self._inspect(len(events))

    def score(self, requests: Sequence[Request]) -> Scores:
        self._catch_up()
        places = None
        if len(requests) > 1:
            requests, places = _distinct(requests)
        log_odds, whitened = self._estimate.predict(self._estimate.model.candidates(requests))
        log_odds = log_odds.reshape(len(requests), -1)
        error = np.sqrt(whitened.variance()).reshape(log_odds.shape)
        # Impressions count as unclicked until their click comes, so the rate allows for clicks on the way.
        pending = self._tally.share_pending
        rate = logistic.mean(log_odds - math.log1p(-pending) if pending else log_odds)
        # With w = c ||x||_{H^-1}, the bonus is mu' (w + w^2 / 2). Other policies have none.
        width = error * (self._settings.radius if self._settings.policy == "logucb2" else 0.0)
        first_order = rate * (1 - rate) * width
        scores = Scores(log_odds, error, rate, first_order, first_order * width / 2)
        return scores if places is None else Scores(*(values.take(places, 0) for values in scores))

    def sample(self, request: Request, count: int, rng: np.random.Generator) -> Floats:
        self._catch_up()
        log_odds, whitened = self._estimate.predict(self._estimate.model.candidates([request]))
        shared = whitened.shared
        if shared.shape[1] > len(shared):
            shared = np.linalg.qr(shared.T).R.T
        own = rng.standard_normal((count, len(log_odds))) * np.sqrt(whitened.own_variance())
        draws: Floats = log_odds + own + rng.standard_normal((count, shared.shape[1])) @ shared.T
        return draws

    def background_work(self) -> Callable[[], object] | None:
        if self._plan is None or self._plan.handed_out:
            return None
        self._plan.handed_out = True
        return self._plan.result

    def info(self) -> ModelInfo:
        self._catch_up()
        model, projection = self._estimate.model, self._estimate.projection
        return ModelInfo(
            impressions=self._tally.impressions,
            clicks=self._tally.clicks,
            kappa=model.kappa,
            constraints_held=len(model.constraints.bounds),
            constraints_active=projection.active,
            projections=self._projections + projection.count,
            numerical_failures=self._failures,
            refits=self._tally.refits,
            changes_detected=self._changes.changes,
            arms=len(model.arms.slots),
            columns=model.layout.width,
            rows=model.rows.size + self._tally.events - self._tally.refitted_at,
        )

    def top_arms(self, count: int) -> list[ArmSummary]:
        self._catch_up()
        return self._estimate.top_arms(count)

    def state(self) -> State:
        self._catch_up()
        plan = self._plan
        values, arrays = codec.dump(self._model if plan is None else plan.snapshot)
        values |= {
            "tally": asdict(self._tally),
            "arrivals": asdict(self._arrivals),
            "changes": asdict(self._changes),
        }
        values["plan"] = plan and {"now": plan.now, "later": codec.dump_events(plan.later)}
        return State("calibrated", values, arrays)

    def log_odds_bounds(self, events: Sequence[Event]) -> Floats:
        """W_t's bound on each event's absolute log-odds, or infinity where it has none."""
        self._catch_up()
        model, nothing = self._model, np.zeros(len(events))
        contexts, ids, arms, *_ = zip(*events, strict=True)
        raw = model.contexts.encode(contexts), model.attributes.encode(arms)
        held = model.constraints
        groups = Rows.join(
            [held.rows, Rows(*raw, model.arms.find(ids, len(ids)), nothing, nothing)]
        ).distinct()[1]
        bounds = np.full(len(groups), np.inf)
        bounds[groups[: held.rows.size]] = held.bounds
        return bounds[groups[held.rows.size :]]

    def _restored(self, state: State) -> Model:
        with _reading():
            self._tally = _Tally(**state.values["tally"])
            self._changes = ChangeDetector(**state.values["changes"])
            self._arrivals = Arrivals(**copy.deepcopy(state.values["arrivals"]))
            model = codec.load(state.values, state.arrays, self._settings)
            if plan := state.values["plan"]:
                self._plan = _Plan(model.copy(), float(plan["now"]))
                self._plan.later = codec.load_events(plan["later"])
                if self._plan.later:
                    model.add(self._plan.later)
            return model

    def _stored_estimate(self) -> Estimate:
        with _reading():
            try:
                return Estimate(self._model)
            except np.linalg.LinAlgError:
                return self._last_good()

    def _last_good(self) -> Estimate:
        """The estimate as of the last refit. The model goes on taking events, and refits go on being tried."""
        self._failures += 1
        model = self._model.copy()
        model.fresh = []
        return Estimate(model)

    def _age(self) -> float:
        half_life = self._settings.half_life
        return (self._tally.clock - self._model.time) / half_life if half_life else 0.0

    def _catch_up(self) -> None:
        if not self._queue:
            return
        rows, self._queue = self._model.add(self._queue), []
        if self._estimate.model is self._model:
            try:
                self._estimate.add(rows)
            except np.linalg.LinAlgError:
                self._replace(self._last_good())

    def _inspect(self, newest: int) -> None:
        """Decide whether to refit, from the `newest` events."""
        self._catch_up()
        tally, model, limit = self._tally, self._model, self._settings.max_rows
        # The next check comes after about one expected click, as a missing click is news too.
        tally.next_check = tally.events + min(_MAX_UNCHECKED, tally.events // (tally.clicks + 8))
        error, click_rate = (
            self._estimate.probe(newest) if self._estimate.model is model else (ROUTINE_ERROR, 0)
        )
        if self._arrivals.open_impressions:
            self._arrivals.close(click_rate if error < URGENT_ERROR else 0.0, tally.clock)
        tally.share_pending = self._arrivals.share_pending(tally.clock, model.shown, model.clicked)
        fresh = tally.events - tally.refitted_at
        routine = (
            error >= ROUTINE_ERROR
            or self._age() > _ROUTINE_AGE
            or fresh > GROWTH * tally.events
            or model.rows.size + fresh > limit
        )
        if error >= URGENT_ERROR or fresh > 2 * limit + _LAG or (routine and tally.events < _LAG_FROM):
            self._adopt(_Plan(model, tally.clock))
        elif routine and self._plan is None:
            self._plan = _Plan(model.copy(), tally.clock)

    def _leap(self, events: Sequence[Event]) -> None:
        """Take events that are so far ahead in time that everything before must fade first."""
        self._catch_up()
        fade(self._model, self._tally.clock)
        self._model.add(events)
        self._refit_reweighted()

    def _discount(self, before: float) -> None:
        self._catch_up()
        self._model.reweigh(DISCOUNT)
        self._model.discounts = (*self._model.discounts[-7:], (before, DISCOUNT))
        self._model.constraints = Constraints.empty()
        self._arrivals.cohorts, self._arrivals.matured_until = [], before
        self._refit_reweighted()

    def _refit_reweighted(self) -> None:
        if not self._adopt(_Plan(self._model, self._tally.clock)):
            self._replace(self._last_good())

    def _adopt(self, plan: _Plan) -> bool:
        self._plan = None
        self._tally.refitted_at = self._tally.events - len(plan.later)
        estimate = plan.result()
        if estimate is None:
            self._failures += 1
            return False
        self._tally.refits += 1
        self._replace(estimate)
        self._model, self._queue = estimate.model, plan.later
        return True

    def _replace(self, estimate: Estimate) -> None:
        self._projections += self._estimate.projection.count
        self._estimate = estimate


@contextmanager
def _reading() -> Iterator[None]:
    """Report whatever malformed state causes as a `StateError`."""
    try:
        yield
    except SettingsError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise StateError(f"the state is corrupt: {error!r}") from error


def _distinct(requests: Sequence[Request]) -> tuple[Sequence[Request], list[int] | None]:
    """Score requests that are the very same objects once. Also returns each one's place among the distinct."""
    seen: dict[tuple[int, int], int] = {}
    places = [seen.setdefault((id(context), id(arms)), len(seen)) for context, arms in requests]
    if len(seen) == len(requests):
        return requests, None
    return list(dict(zip(places, requests, strict=True)).values()), places
