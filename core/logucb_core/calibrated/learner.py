"""The calibrated learner: events in, scores and the two-term bonus out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats
from logucb_core.calibrated import codec, timing
from logucb_core.calibrated.arrivals import Arrivals
from logucb_core.calibrated.changes import ChangeDetector
from logucb_core.calibrated.intake import Intake
from logucb_core.calibrated.model import Model
from logucb_core.calibrated.pending import Pending
from logucb_core.calibrated.upkeep import Upkeep
from logucb_core.errors import SettingsError, StateError
from logucb_core.features import Event, Request
from logucb_core.learner import ArmSummary, ModelInfo, Scores
from logucb_core.settings import Settings
from logucb_core.state import State

# However sure the model is, it is checked after this many events, or clicks.
_MAX_UNCHECKED, _MAX_UNCHECKED_CLICKS = 1024, 4


@dataclass
class _Tally:
    impressions: int = 0
    clicks: int = 0
    next_check: int = 0
    last_check: int = 0
    room: float = 0.0
    """The weight of familiar clicks that brings the next check forward."""
    clock: float = 0.0
    """The latest event time."""
    share_pending: float = 0.0
    """Of all clicks, the share that is on its way."""


class CalibratedLearner:
    """See `logucb_core.learner.Learner` for what each method promises."""

    def __init__(self, settings: Settings, state: State | None = None) -> None:
        self._settings = settings
        if state is None:
            self._tally, self._arrivals, self._changes = _Tally(), Arrivals(), ChangeDetector()
            self._pending, self._upkeep = Pending(), Upkeep(Model.empty(settings))
        else:
            self._restore(state)
        model = self._upkeep.model
        self._intake = Intake(model.contexts.vector_length, model.attributes.vector_length)

    @property
    def model(self) -> Model:
        """The model, with every event so far in it."""
        self._upkeep.estimate()
        return self._upkeep.model

    def check(self, request: Request) -> None:
        self._intake.check(request)

    def learn(self, events: Sequence[Event]) -> None:
        if not events:
            return
        self._intake.accept(events)
        tally, arrivals, upkeep = self._tally, self._arrivals, self._upkeep
        if not upkeep.progress.events:
            tally.clock = float(events[0].time)
        refits = upkeep.progress.refits
        if shown := [event for event in events if event.shown]:
            times = [event.time for event in shown]
            if not arrivals.open_impressions:
                self._look_for_a_change(float(min(times)))
            tally.clock = max(tally.clock, float(max(times)))
            self._pending.count(shown)
        clicks = [event for event in events if event.clicked]
        for event in clicks:
            tally.clock = max(tally.clock, float(event.time))
            arrivals.click(event.arm_id, float(event.time), tally.clock, late=not event.shown)
        arrivals.open_impressions += len(shown)
        tally.impressions += len(shown)
        tally.clicks += len(clicks)
        upkeep.add(events, tally.clock)
        for event in clicks:
            tally.room -= event.weight if upkeep.model.is_familiar(event) else tally.room
        if (clicks and tally.room <= 0) or upkeep.progress.events >= tally.next_check:
            self._inspect()
        elif upkeep.progress.refits != refits:
            self._allow_for_pending_clicks()

    def score(self, requests: Sequence[Request]) -> Scores:
        places = None
        if len(requests) > 1:
            requests, places = _distinct(requests)
        estimate = self._upkeep.estimate()
        offered = estimate.model.offered(requests)
        log_odds, parts = offered.moments(estimate.predict)
        variance = np.add.reduce(parts)
        error = np.sqrt(variance)
        slots = offered.slots.reshape(-1, offered.size)
        rate = logistic.mean(self._pending.raised(log_odds, slots))
        # With w = radius * ||x||_{H^-1}, the bonus is mu' (w + w^2 / 2). Other policies have none.
        if self._settings.policy == "logucb2":
            width = error * (self._settings.radius * estimate.radius_shares(slots, parts, variance))
        else:
            width = np.zeros_like(error)
        first_order = rate * (1 - rate) * width
        scores = Scores(log_odds, error, rate, first_order, first_order * width / 2)
        return scores if places is None else Scores(*(values.take(places, 0) for values in scores))

    def sample(self, request: Request, count: int, rng: np.random.Generator) -> Floats:
        estimate = self._upkeep.estimate()
        log_odds, whitened = estimate.predict(estimate.model.candidates([request]))
        shared = whitened.shared
        if shared.shape[1] > len(shared):
            shared = np.linalg.qr(shared.T).R.T
        own = rng.standard_normal((count, len(log_odds))) * np.sqrt(whitened.variance_parts()[1:].sum(axis=0))
        draws: Floats = log_odds + own + rng.standard_normal((count, shared.shape[1])) @ shared.T
        return draws

    def background_work(self) -> Callable[[], object] | None:
        return self._upkeep.background_work()

    def info(self) -> ModelInfo:
        upkeep, model = self._upkeep, self.model
        return ModelInfo(
            impressions=self._tally.impressions,
            clicks=self._tally.clicks,
            kappa=model.kappa,
            constraints_held=len(model.constraints.bounds),
            constraints_active=upkeep.estimate().projection.active,
            projections=upkeep.projections,
            numerical_failures=upkeep.failures,
            refits=upkeep.progress.refits,
            changes_detected=self._changes.changes,
            arms=len(model.arms.slots),
            columns=model.layout.width,
            rows=model.rows.size + upkeep.progress.fresh,
        )

    def top_arms(self, count: int) -> list[ArmSummary]:
        return self._upkeep.estimate().top_arms(count)

    def state(self) -> State:
        values, arrays = self._upkeep.dump()
        more_values, more_arrays = timing.dump(self._arrivals, self._changes, self._pending)
        return State(
            "calibrated", values | more_values | {"tally": asdict(self._tally)}, arrays | more_arrays
        )

    def log_odds_bounds(self, events: Sequence[Event]) -> Floats:
        """W_t's bound on each event's absolute log-odds, or infinity where it has none."""
        return self.model.constraints.bounds_of(self.model.rows_of(events))

    def _restore(self, state: State) -> None:
        try:
            self._tally = codec.load_record(_Tally, state.values["tally"])
            if not 0 <= self._tally.share_pending < 1:
                raise ValueError("share_pending is not a share")
            self._upkeep = Upkeep.load(state.values, state.arrays, self._settings)
            self._arrivals, self._changes, self._pending = timing.load(
                state.values, state.arrays, self._tally.share_pending, self._upkeep.model.arms.slot_count
            )
        except SettingsError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
            raise StateError(f"the state is corrupt: {error!r}") from error

    def _look_for_a_change(self, next_time: float) -> None:
        ripe = self._arrivals.matured(self._tally.clock)
        if ripe and self._settings.detect_changes and (change := self._changes.test(ripe)):
            self._arrivals.cohorts, self._arrivals.matured_until = [], next_time
            self._pending.forget()
            self._upkeep.discount(change, next_time, self._tally.clock)

    def _inspect(self) -> None:
        tally, events = self._tally, self._upkeep.progress.events
        _, click_rate, room, watched = self._upkeep.inspect(events - tally.last_check, tally.clock)
        # The next check comes after that many clicks, or as many expected ones: a missing click is news too.
        clicks = min(max(1, int(room)), _MAX_UNCHECKED_CLICKS)
        tally.last_check, tally.room = events, clicks if clicks > 1 else 0
        tally.next_check = events + min(_MAX_UNCHECKED, clicks * events // (tally.clicks + 8))
        if self._arrivals.open_impressions:
            self._arrivals.close(click_rate, watched, tally.clock)
        self._allow_for_pending_clicks()

    def _allow_for_pending_clicks(self) -> None:
        self._pending.renew(self._arrivals, self.model, self._tally.clock)
        self._tally.share_pending = -math.expm1(-self._pending.allowances.item(-1))


def _distinct(requests: Sequence[Request]) -> tuple[Sequence[Request], list[int] | None]:
    """Score requests that are the very same objects once. Also returns each one's place among them."""
    if len({arms for _, arms in requests}) == len(requests):
        return requests, None
    seen: dict[tuple[int, int], int] = {}
    places = [seen.setdefault((id(context), id(arms)), len(seen)) for context, arms in requests]
    if len(seen) == len(requests):
        return requests, None
    return list(dict(zip(places, requests, strict=True)).values()), places
