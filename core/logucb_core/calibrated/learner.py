"""The calibrated learner: events in, scores and the two-term bonus out."""

from collections.abc import Callable, Sequence

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.calibrated import tuning
from logucb_core.calibrated.codec import learner_state
from logucb_core.calibrated.codec.learner_state import LearnerParts
from logucb_core.calibrated.dynamics.tracker import Tracker
from logucb_core.calibrated.encoding.categories import Categories
from logucb_core.calibrated.encoding.encoder import ArmCache
from logucb_core.calibrated.encoding.vocabulary import DOT
from logucb_core.calibrated.feedback.counters import Counters
from logucb_core.calibrated.feedback.validation import EventValidator
from logucb_core.calibrated.fitting.click_model import ClickModel
from logucb_core.calibrated.fitting.scheduler import Progress, RefitScheduler
from logucb_core.calibrated.fitting.tail import Tail
from logucb_core.calibrated.scoring.candidates import CandidateBatch, distinct_requests
from logucb_core.calibrated.scoring.position_effects import position_effects, position_offsets
from logucb_core.calibrated.scoring.radius import share_on_offer
from logucb_core.calibrated.scoring.scores import draw_log_odds, score
from logucb_core.calibrated.scoring.summary import top_arms
from logucb_core.calibrated.scoring.tail_scores import TailScores, tail_scores
from logucb_core.features import Event, Request
from logucb_core.learner import ArmSummary, ModelInfo, PositionEffect, Scores
from logucb_core.settings import Settings
from logucb_core.state import State


class CalibratedLearner:
    """See `logucb_core.learner.Learner` for what each method promises.

    `learn` queues events, because encoding them together is faster. Whatever reads the model first has the
    scheduler `catch_up`, which finishes that learning. The functions in `scoring` then change nothing.
    """

    def __init__(self, settings: Settings, state: State | None = None) -> None:
        self._settings = settings
        if state is None:
            scheduler = RefitScheduler(ClickModel.empty(settings), Tail(), Tracker(), Progress())
            parts = LearnerParts(scheduler, Counters())
        else:
            parts = learner_state.load(state, settings)
        self._scheduler, self._counters = parts
        encoder = self._scheduler.model.encoder
        self._validator = EventValidator(encoder.contexts.vector_length, encoder.attributes.vector_length)
        self._arm_cache = ArmCache()

    @property
    def model(self) -> ClickModel:
        """The model, with every event so far in it."""
        self._scheduler.catch_up()
        return self._scheduler.model

    def check(self, request: Request) -> None:
        self._validator.lengths.check(request)

    def learn(self, events: Sequence[Event]) -> None:
        if not events:
            return
        self._validator.accept(events)
        # Periods end, and the tail and the dot product start, at a check. So checks go on within a long call.
        step = tuning.MAX_UNCHECKED_EVENTS
        if len(events) > tuning.TAIL_CHUNK_EVENTS and (
            self._scheduler.tail.active or self._awaits_dot() or _has_many_values(events)
        ):
            step = tuning.TAIL_CHUNK_EVENTS
        for start in range(0, len(events), step):
            self._learn(events[start : start + step], events[start + step : start + step + 1])

    def _learn(self, events: Sequence[Event], following: Sequence[Event]) -> None:
        counters, scheduler = self._counters, self._scheduler
        latest = float(max([event.time for event in events]))
        counters.clock = max(counters.clock, latest) if scheduler.progress.events else latest
        clicks = [event for event in events if event.clicked]
        counters.impressions += sum([1 for event in events if event.shown])
        counters.clicks += len(clicks)
        scheduler.add(events, counters.clock)
        for event in clicks:
            counters.room -= event.weight if scheduler.model.encoder.is_familiar(event) else counters.room
        if (clicks and counters.room <= 0) or scheduler.progress.events >= counters.next_check:
            # A period that ended amid one moment's events would have its impressions, and lack their clicks.
            self._inspect(amid=any(0 < event.time <= counters.clock for event in following))

    def score(self, requests: Sequence[Request]) -> Scores:
        fit, places = self._scheduler.catch_up(), None
        if len(requests) > 1:
            requests, places = distinct_requests(requests)
        batch = CandidateBatch.of(fit.model.encoder, requests, self._arm_cache.encode)
        scores = score(fit, batch, self._scheduler.tracker.outlook, self._tail_scores(requests))
        return scores if places is None else Scores(*(values.take(places, 0) for values in scores))

    def sample(self, request: Request, count: int, rng: np.random.Generator) -> Floats:
        fit = self._scheduler.catch_up()
        batch = CandidateBatch.of(fit.model.encoder, [request], self._arm_cache.encode)
        return draw_log_odds(
            fit, batch.design(), self._scheduler.tracker.outlook, self._tail_scores([request]), count, rng
        )

    def may_refit(self, events: Sequence[Event]) -> bool:
        counters, scheduler = self._counters, self._scheduler
        return (
            any(event.clicked for event in events)
            or scheduler.progress.events + len(events) >= counters.next_check
            or scheduler.refits_on_adding(len(events), max([counters.clock, *(e.time for e in events)]))
        )

    def background_work(self) -> Callable[[], object] | None:
        return self._scheduler.background_work()

    def info(self) -> ModelInfo:
        scheduler, model = self._scheduler, self.model
        return ModelInfo(
            impressions=self._counters.impressions,
            clicks=self._counters.clicks,
            kappa=model.fit.kappa,
            constraints_held=len(model.fit.constraints.bounds),
            constraints_active=scheduler.catch_up().projection.active,
            projections=scheduler.projections,
            numerical_failures=scheduler.failures,
            refits=scheduler.progress.refits,
            changes_detected=scheduler.tracker.tally.changes,
            baseline=scheduler.tracker.baseline,
            surges=tuple(sorted(scheduler.tracker.surges.items(), key=lambda surge: -surge[1])),
            arms=len(model.encoder.arms.index_of),
            columns=model.encoder.layout.width,
            rows=model.data.rows.size + scheduler.progress.fresh,
            tail_entries=scheduler.tail.table.size - 1,
        )

    def top_arms(self, count: int) -> list[ArmSummary]:
        return top_arms(
            self._scheduler.catch_up(), self._scheduler.tracker.outlook, self._scheduler.tail, count
        )

    def position_effects(self) -> list[PositionEffect]:
        return position_effects(self._scheduler.catch_up())

    def position_offsets(self) -> Floats:
        return position_offsets(self._scheduler.catch_up())

    def state(self) -> State:
        self._scheduler.catch_up()
        parts = LearnerParts(self._scheduler, self._counters)
        return learner_state.dump(parts)

    def log_odds_bounds(self, events: Sequence[Event]) -> Floats:
        """W_t's bound on each event's absolute log-odds, or infinity where it has none."""
        return self.model.fit.constraints.bounds_of(self.model.encoder.rows_of(events))

    def _awaits_dot(self) -> bool:
        context, arm = self._validator.lengths
        return context == arm > 1 and not self._scheduler.model.encoder.attributes.span(DOT)

    def _tail_scores(self, requests: Sequence[Request]) -> TailScores | None:
        tail = self._scheduler.tail
        if not tail.active:
            return None
        on_offer = share_on_offer(self._scheduler.model, len(requests[0][1]))
        return tail_scores(tail, requests, self._arm_cache.terms, on_offer)

    def _inspect(self, amid: bool) -> None:
        counters, events = self._counters, self._scheduler.progress.events
        tracker, totals = self._scheduler.tracker, (counters.impressions, counters.clicks, counters.clock)
        period_ends = not amid and tracker.is_due(*totals)
        room = self._scheduler.inspect(events - counters.last_check, counters.clock, period_ends).room
        if period_ends:
            tracker.end_period(*totals)
        # The next check comes after that many clicks, or as many expected: missing clicks move the fit too.
        clicks = min(max(1, int(room)), tuning.MAX_UNCHECKED_CLICKS)
        counters.last_check, counters.room = events, clicks if clicks > 1 else 0
        gap = clicks * events // (counters.clicks + tuning.CHECK_PRIOR_CLICKS)
        counters.next_check = events + min(tuning.MAX_UNCHECKED_EVENTS, gap)


def _has_many_values(events: Sequence[Event]) -> bool:
    """Whether the contexts or the arms have more distinct values than one feature gets at first sight."""
    sides = [event.context.categorical for event in events], [event.arm.categorical for event in events]
    return any(len(set(Categories.of(r).pairs())) > tuning.FIRST_SIGHT_VALUES for r in filter(any, sides))
