"""The whole learner as a `State`, and back."""

import math
from typing import Any, NamedTuple

from logucb_core.calibrated.codec.click_model import Arrays, dump_model, load_model
from logucb_core.calibrated.codec.tail import dump_tail, load_tail
from logucb_core.calibrated.codec.timing import dump_timing, finite, load_timing, non_negative
from logucb_core.calibrated.encoding.vocabulary import DOT
from logucb_core.calibrated.feedback.arrivals import Arrivals
from logucb_core.calibrated.feedback.changes import ChangeDetector
from logucb_core.calibrated.feedback.counters import Counters
from logucb_core.calibrated.feedback.pending import Pending
from logucb_core.calibrated.feedback.training_data import Observation
from logucb_core.calibrated.fitting.scheduler import Progress, RefitPlan, RefitScheduler
from logucb_core.errors import SettingsError, StateError
from logucb_core.features import Event, Features
from logucb_core.learner import MAX_POSITIONS
from logucb_core.settings import Settings
from logucb_core.state import State


class LearnerParts(NamedTuple):
    scheduler: RefitScheduler
    counters: Counters
    arrivals: Arrivals
    changes: ChangeDetector
    pending: Pending


def dump(parts: LearnerParts) -> State:
    """The scheduler must have no queued events."""
    scheduler, counters, arrivals, changes, pending = parts
    plan, progress = scheduler.plan, scheduler.progress
    values, arrays = dump_model(scheduler.model if plan is None else plan.snapshot)
    values["progress"] = {
        "events": progress.events,
        "refitted_at": progress.refitted_at,
        "refits": progress.refits,
    }
    values["plan"] = plan and {"now": plan.now, "later": list(map(_dump_event, plan.later))}
    timing_values, timing_arrays = dump_timing(arrivals, changes, pending)
    tally = {
        "impressions": counters.impressions,
        "clicks": counters.clicks,
        "next_check": counters.next_check,
        "last_check": counters.last_check,
        "room": counters.room,
        "clock": counters.clock,
        "share_pending": -math.expm1(-pending.allowances.item(-1)),
    }
    tail_values, tail_arrays = dump_tail(scheduler.tail) if scheduler.tail.active else ({}, {})
    values |= timing_values | {"tally": tally} | tail_values
    return State("calibrated", values, arrays | timing_arrays | tail_arrays, _oldest_version(scheduler))


def _oldest_version(scheduler: RefitScheduler) -> int:
    """Version 1 has no wide features, no dot product and no tags. Version 2 has no positions."""
    encoder, later = scheduler.model.encoder, scheduler.plan.later if scheduler.plan else []
    if encoder.contexts.position_steps:
        return 3
    values = [
        value for event in later for side in (event.context, event.arm) for value in side.categorical.values()
    ]
    wide = encoder.contexts.refused or encoder.attributes.refused or encoder.attributes.span(DOT)
    return 2 if wide or not all(isinstance(value, str) for value in values) else 1


def load(state: State, settings: Settings) -> LearnerParts:
    """Raise `StateError` for a corrupt state, and `SettingsError` if the settings do not fit it."""
    try:
        return _load(state.values, state.arrays, settings)
    except SettingsError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise StateError(f"the state is corrupt: {error!r}") from error


def _load(values: dict[str, Any], arrays: Arrays, settings: Settings) -> LearnerParts:
    tally = values["tally"]
    counters = Counters(
        *_numbers(tally, "impressions", "clicks", "next_check", "last_check", "room", "clock")
    )
    if not 0 <= tally["share_pending"] < 1:
        raise ValueError("share_pending is not a share")
    model, plan = load_model(values, arrays, settings), None
    if values["plan"]:
        plan = RefitPlan(model.copy(), float(values["plan"]["now"]))
        plan.later = [
            Observation(_features(*context), arm_id, _features(*arm), time, non_negative(shown), *rest)
            for context, arm_id, arm, time, shown, *rest in values["plan"]["later"]
        ]
        if not all(
            type(event.position) is int and 0 <= event.position < MAX_POSITIONS for event in plan.later
        ):
            raise ValueError("an event's position is out of range")
        if plan.later:
            model.add(plan.later)
    progress = Progress(*_numbers(values["progress"], "events", "refitted_at", "refits"))
    timing = load_timing(values, arrays, tally["share_pending"], model.encoder.arms.size)
    return LearnerParts(RefitScheduler(model, load_tail(values, arrays), progress, plan), counters, *timing)


def _numbers(record: dict[str, Any], *keys: str) -> list[Any]:
    """Whole numbers stay whole."""
    return [record[key] if type(record[key]) is int else finite(record[key]) for key in keys]


def _dump_event(event: Event | Observation) -> list[Any]:
    context, arm_id, arm, time, shown, clicked, weight = event[:7]
    fields = [_plain(context), arm_id, _plain(arm), float(time), _shown(shown), bool(clicked), float(weight)]
    return [*fields, int(event.position)] if event.position else fields


def _shown(lift: float) -> float:
    """Version 1 has true or false here."""
    return bool(lift) if lift in (0, 1) else lift


def _features(numeric: dict[str, float], categorical: dict[str, Any], vector: Any) -> Features:
    values = {name: value if isinstance(value, str) else tuple(value) for name, value in categorical.items()}
    return Features.of(Features(numeric, values, vector))


def _plain(features: Features) -> list[Any]:
    numeric = {name: float(number) for name, number in features.numeric.items()}
    return [
        numeric,
        dict(features.categorical),
        None if features.vector is None else features.vector.tolist(),
    ]
