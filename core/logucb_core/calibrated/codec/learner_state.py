"""The whole learner as a `State`, and back."""

from typing import Any, NamedTuple

import numpy as np

from logucb_core.calibrated.codec.click_model import Arrays, dump_model, load_model
from logucb_core.calibrated.codec.dynamics import dump_tracker, load_tracker, migrated_tracker
from logucb_core.calibrated.codec.numbers import finite, non_negative
from logucb_core.calibrated.codec.tail import dump_tail, load_tail
from logucb_core.calibrated.dynamics.tracker import Tracker
from logucb_core.calibrated.feedback.counters import Counters
from logucb_core.calibrated.feedback.training_data import Observation
from logucb_core.calibrated.fitting.refit import Revision
from logucb_core.calibrated.fitting.scheduler import Progress, RefitPlan, RefitScheduler
from logucb_core.errors import SettingsError, StateError
from logucb_core.features import Features
from logucb_core.learner import MAX_POSITIONS
from logucb_core.settings import Settings
from logucb_core.state import State

_VERSION = 3
_REVISION = "plan.kept", "plan.exposures", "plan.expected"


class LearnerParts(NamedTuple):
    scheduler: RefitScheduler
    counters: Counters


def dump(parts: LearnerParts) -> State:
    """The scheduler must have no queued events."""
    scheduler, counters = parts
    plan, progress = scheduler.plan, scheduler.progress
    values, arrays = dump_model(scheduler.model if plan is None else plan.snapshot)
    values["progress"] = {
        "events": progress.events,
        "refitted_at": progress.refitted_at,
        "refits": progress.refits,
    }
    values["plan"] = plan and {"now": plan.now, "later": list(map(_dump_event, plan.later))}
    if plan is not None and plan.revision is not None:
        arrays |= dict(zip(_REVISION, plan.revision, strict=True))
    tracker_values, tracker_arrays = dump_tracker(scheduler.tracker)
    tally = {
        "impressions": counters.impressions,
        "clicks": counters.clicks,
        "next_check": counters.next_check,
        "last_check": counters.last_check,
        "room": counters.room,
        "clock": counters.clock,
    }
    tail_values, tail_arrays = dump_tail(scheduler.tail) if scheduler.tail.active else ({}, {})
    values |= tracker_values | {"tally": tally} | tail_values
    return State("calibrated", values, arrays | tracker_arrays | tail_arrays, _VERSION)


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
    model, plan = load_model(values, arrays, settings), None
    if values["plan"]:
        plan = RefitPlan(
            model.copy(), finite(values["plan"]["now"]), _revision(arrays, model.encoder.arms.size)
        )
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
    scheduler = RefitScheduler(model, load_tail(values, arrays), Tracker(), progress, plan)
    if "tracker" in values:
        scheduler.tracker = load_tracker(values, arrays, len(model.data.lifts))
    else:
        scheduler.tracker = migrated_tracker(values, arrays, counters, scheduler.catch_up().held())
    return LearnerParts(scheduler, counters)


def _revision(arrays: Arrays, arm_count: int) -> Revision | None:
    if _REVISION[0] not in arrays:
        return None
    parts = np.array([arrays[key] for key in _REVISION], np.float64)
    if parts.shape != (3, arm_count) or not ((parts >= 0) & (parts < np.inf)).all() or not parts[1].all():
        raise ValueError("the planned refit's revision is not valid")
    return Revision(*parts)


def _numbers(record: dict[str, Any], *keys: str) -> list[Any]:
    """Whole numbers stay whole."""
    return [record[key] if type(record[key]) is int else finite(record[key]) for key in keys]


def _dump_event(event: Observation) -> list[Any]:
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
