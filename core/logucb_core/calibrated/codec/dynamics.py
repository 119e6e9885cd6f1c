"""The stored form of the tracker, and what is made of an older state's record of time."""

import math
from typing import Any

import numpy as np

from logucb_core.calibrated import tuning
from logucb_core.calibrated.codec.click_model import Arrays
from logucb_core.calibrated.codec.numbers import finite, non_negative
from logucb_core.calibrated.dynamics.delays import BINS, Delays
from logucb_core.calibrated.dynamics.deliveries import Deliveries
from logucb_core.calibrated.dynamics.outlook import Held, Outlook
from logucb_core.calibrated.dynamics.periods import OTHERS, Periods
from logucb_core.calibrated.dynamics.tracker import Tally, Tracker
from logucb_core.calibrated.feedback.counters import Counters

# Each array's key, axes and least value. Axes with one name have one length.
_PERIODS = {
    "born": ("rows", -math.inf),
    "clicks": ("rows periods", 0),
    "expected": ("rows periods", 0),
    "levels": ("rows periods", 1e-300),
    "since": ("rows periods", 0),
    "baseline": ("periods", 1e-300),
    "jumps": ("periods", 0),
    "starts": ("periods", -math.inf),
    "ends": ("periods", -math.inf),
    "impressions": ("periods", 0),
}
_OUTLOOK = {
    "offsets": ("outlook", -1000),
    "variances": ("outlook", 0),
    "narrowings": ("outlook", 0),
    "widths": ("outlook", 0),
    "rates": ("outlook", 1e-300),
    "expected": ("outlook", 0),
    "exposures": ("outlook", 1e-300),
    "kept": ("outlook", 0),
    "revised": ("outlook", 1e-300),
}
_REST = {
    "delays": ("rows bins", 0),
    "age_weights": ("scales", -1000),
    "times": ("events", -math.inf),
    "arrivals": ("events", -math.inf),
    "given": ("events", 1e-300),
}
_COUNTS = "impressions", "clicks", "updates", "standing_jumps", "changes"
_DELIVERIES = "last", "newest", "silence_start", "silence_end", "backlog", "earlier_silence"
_AMOUNTS = "click_weight", "square_weight", "baseline_hazard", "arm_hazard"


def dump_tracker(tracker: Tracker) -> tuple[dict[str, Any], Arrays]:
    tally = tracker.tally
    values = {key: getattr(tally, key) for key in (*_COUNTS, *_AMOUNTS, "clock", "period_is_open")}
    values |= {"arm_ids": list(tracker.periods.ids), "delay_room": tracker.delays.room}
    values["deliveries"] = {key: getattr(tracker.deliveries, key) for key in _DELIVERIES}
    values["surges"] = dict(tracker.surges)
    rest = tracker.delays.counts, tracker.age_weights, tracker.times, tracker.arrivals, tracker.given
    arrays: Arrays = {f"periods.{key}": getattr(tracker.periods, key).copy() for key in _PERIODS}
    arrays |= {f"outlook.{key}": getattr(tracker.outlook, key) for key in ("rows", *_OUTLOOK)}
    arrays |= {f"tracker.{key}": np.array(part, np.float64) for key, part in zip(_REST, rest, strict=True)}
    return {"tracker": values}, arrays


def load_tracker(values: dict[str, Any], arrays: Arrays, fresh: int) -> Tracker:
    """`fresh` is the count of the model's fresh rows. Raises `ValueError` if it does not hold together."""
    stored = values["tracker"]
    ids = [str(arm_id) for arm_id in stored["arm_ids"]]
    lengths = {"rows": len(set(ids)) + 1, "bins": BINS, "scales": len(tuning.AGE_SCALES)}
    periods, outlook, rest = (
        _checked(arrays, prefix, keys, lengths)
        for prefix, keys in (("periods", _PERIODS), ("outlook", _OUTLOOK), ("tracker", _REST))
    )
    rows = arrays["outlook.rows"]
    if rows.dtype != np.intp or rows.ndim != 1 or not 0 <= rows.min() <= rows.max() < lengths["outlook"]:
        raise ValueError("outlook.rows is not valid")
    if lengths["events"] > fresh or len(ids) + 1 != lengths["rows"]:
        raise ValueError("the tracker has events or arms that the model lacks")
    bounds = np.column_stack([periods["starts"], periods["ends"]]).ravel()
    if (bounds[1:] < bounds[:-1]).any():
        raise ValueError("the periods are out of order")
    numbers: dict[str, Any] = {key: int(non_negative(stored[key])) for key in _COUNTS}
    numbers |= {key: non_negative(stored[key]) for key in _AMOUNTS}
    tally = Tally(**numbers, clock=finite(stored["clock"]), period_is_open=bool(stored["period_is_open"]))
    last, newest, start, end, backlog, earlier = (finite(stored["deliveries"][key]) for key in _DELIVERIES)
    return Tracker(
        periods=Periods(ids, **periods),
        delays=Delays(rest["delays"], non_negative(stored["delay_room"])),
        deliveries=Deliveries(last, newest, start, end, int(backlog), earlier),
        tally=tally,
        age_weights=rest["age_weights"],
        outlook=Outlook(rows, **outlook),
        surges={str(arm_id): non_negative(factor) for arm_id, factor in stored["surges"].items()},
        times=rest["times"].tolist(),
        arrivals=rest["arrivals"].tolist(),
        given=rest["given"].tolist(),
    )


def migrated_tracker(values: dict[str, Any], arrays: Arrays, counters: Counters, held: Held) -> Tracker:
    """For versions 1 and 2, which have no periods: all that the head holds becomes the first.

    Their recent delays and their count of changes carry over, and their allowances for late clicks hold
    until the first update.
    """
    delays = np.array([non_negative(delay) for delay in values["arrivals"]["delays"]])
    offsets = np.array([-math.log1p(-non_negative(values["tally"]["share_pending"]))])
    if "by_arm" in values:
        offsets = arrays["pending.allowances"]
    if offsets.ndim != 1 or not np.abs(offsets).max() < 50:
        raise ValueError("pending.allowances is not valid")
    tracker = Tracker(outlook=Outlook.of_offsets(offsets))
    tally, periods = tracker.tally, tracker.periods
    tally.changes = int(non_negative(values["changes"]["changes"]))
    tracker.end_period(counters.impressions, counters.clicks, counters.clock)
    tracker.deliveries.last = tracker.deliveries.newest = counters.clock
    if counters.impressions:
        periods.begin(counters.clock - 2 * delays.max(initial=0))
        periods.impressions[0], periods.expected[OTHERS] = counters.impressions, held.expected.sum()
        periods.clicks[OTHERS] = tally.click_weight = tally.square_weight = float(held.clicks.sum())
        tracker.delays.add(np.full(len(delays), OTHERS), delays, len(delays))
    return tracker


def _checked(
    arrays: Arrays, prefix: str, keys: dict[str, tuple[str, float]], lengths: dict[str, int]
) -> dict[str, Any]:
    for key, (axes, least) in keys.items():
        array = arrays[f"{prefix}.{key}"]
        sizes = zip(axes.split(), array.shape, strict=True)
        fits = array.dtype == np.float64 and all(lengths.setdefault(name, n) == n for name, n in sizes)
        known = array[array != np.inf] if key == "born" else array
        if not (fits and np.isfinite(known).all() and (array >= least).all()):
            raise ValueError(f"{prefix}.{key} has the wrong shape or type, or is out of range")
    return {key: arrays[f"{prefix}.{key}"].copy() for key in keys}
