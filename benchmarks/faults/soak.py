"""Faults at random moments, under traffic, with the ledger audited after every few.

Half of the calls go over HTTP. Between the faults, the model or an arm is reset, and settings are changed.
"""

import logging
import math
import multiprocessing
import random
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

from tests.faults import faults
from tests.faults.ledger import ARMS
from tests.faults.rig import Rig
from tests.support.server import DEFAULT_WAITS

_BETWEEN_AUDITS = 5
_AUDITS_BETWEEN_RESETS = 3
# A fault comes within this many seconds of the last one's end, while the callers are at full speed.
_LEAD_SECONDS = 0.3
_MODEL_RESETS = (faults.reset_model, faults.reset_model_behind_a_paused_replica)
_CHANGES = (*_MODEL_RESETS, faults.reset_arm, faults.change_settings)
_ANYWHERE = [
    (faults.kill_service,),
    (faults.stop_service,),
    (faults.flush_scripts,),
]
# For each store: its rig's settings, and the faults that it must survive, each with its arguments.
_PLANS = {
    "embedded": (
        {"replicas": 1, "workers": 2},
        [
            (faults.kill_worker,),
            (faults.kill_embedded_store, False),
            (faults.kill_embedded_store, True),
            (faults.outage, faults.redis_hung),
            (faults.outage, faults.redis_full),
        ],
    ),
    "standalone": (
        {"replicas": 2, "processes": 2},
        [
            (faults.pause_replica_until_trimmed_past,),
            *((faults.kill_redis, write) for write in (None, *faults.WRITES)),
            *((faults.drop_reply, write, silent) for write in faults.WRITES for silent in (False, True)),
            *((faults.outage, kind) for kind in (faults.redis_down, faults.redis_hung, faults.redis_full)),
        ],
    ),
    "sentinel": ({"wait_replicas": 1}, [(faults.fail_over, by) for by in ("kill", "pause", "request")]),
    "cluster": (
        {"wait_replicas": 1},
        [(faults.move_slot,), *((faults.fail_over, by) for by in ("kill", "pause", "request"))],
    ),
}


@dataclass
class Result:
    """What a store's audits have passed."""

    store: str
    faults: Counter = field(default_factory=Counter)
    changes: Counter = field(default_factory=Counter)
    mix: Counter = field(default_factory=Counter)
    impressions: int = 0
    clicks: int = 0
    seconds: float = 0.0
    error: str = ""
    """What ended the run, if a promise was broken."""


def run(folder, count, stores, seed, jobs=1, minutes=math.inf):
    """Whether no store met with a loss, a double count, or a service that does not recover.

    Each store runs in a process, `jobs` at a time, and starts no more faults once `minutes` have passed.
    """
    deadline = time.time() + 60 * minutes
    shares = [len(range(index, count, len(stores))) for index in range(len(stores))]
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        runs = [
            pool.submit(_soak, folder, *each, seed, deadline) for each in zip(stores, shares, strict=True)
        ]
        results = [each.result() for each in runs]
    _report(results)
    if (dealt := sum(result.faults.total() for result in results)) < count:
        print(f"Only {dealt:,} of {count:,} faults were dealt and audited.")
    return not any(result.error for result in results)


def _soak(folder, store, count, seed, deadline):
    # Replicas that run in this process would log every fault.
    logging.disable(logging.ERROR)
    rng, result, started = random.Random(f"{seed} {store}"), Result(store), time.monotonic()
    settings, own = _PLANS[store]
    settings = {"processes": 1, "http_port": 0} | DEFAULT_WAITS | settings
    deck = _shuffled_for_ever(own + _ANYWHERE, rng)
    try:
        with Rig(folder / store, store, seed=rng.random(), **settings) as rig:
            for number, done in enumerate(range(0, count, _BETWEEN_AUDITS)):
                if time.time() > deadline:
                    break
                hand = [next(deck) for _ in range(min(_BETWEEN_AUDITS, count - done))]
                _play(rig, _with_changes(hand, store, number % _AUDITS_BETWEEN_RESETS == 0, rng), result, rng)
                result.seconds = time.monotonic() - started
                print(f"{store}: {result.faults.total()} of {count}, {result.seconds:.0f} s", file=sys.stderr)
    except Exception:
        result.error = traceback.format_exc()
        print(f"{store}: {result.error}", file=sys.stderr)
    return result


def _shuffled_for_ever(kinds, rng):
    """Drawing from a shuffled deck makes every kind come up."""
    while True:
        yield from rng.sample(kinds, len(kinds))


def _with_changes(hand, store, reset_model, rng):
    """The faults, with changes of settings and one reset among them."""
    steps = list(hand)
    extras = [(faults.change_settings,) for _ in hand if rng.random() < 0.2]
    for extra in extras if reset_model else [*extras, (faults.reset_arm, rng.choice(ARMS))]:
        steps.insert(rng.randrange(len(steps)), extra)
    resets = _MODEL_RESETS[:1] if store == "embedded" else _MODEL_RESETS
    return [(rng.choice(resets),), *steps] if reset_model else steps


def _play(rig, steps, result, rng):
    """Take the steps under traffic, audit, and add them to the result."""
    names = []
    try:
        with rig.traffic():
            for action, *arguments in steps:
                names.append(" ".join(getattr(x, "__name__", str(x)) for x in (action, *arguments)))
                rig.callers.rush(2 * _LEAD_SECONDS)
                time.sleep(rng.uniform(0, _LEAD_SECONDS))
                action(rig, *arguments)
                rig.callers.advance(1)
    except Exception as error:
        error.add_note(f"after: {', '.join(names)}")
        raise
    for (action, *_), name in zip(steps, names, strict=True):
        if action in _CHANGES:
            result.changes[action.__name__] += 1
        else:
            result.faults[name] += 1
    result.impressions, result.clicks = rig.callers.ledger.acknowledged()
    result.mix = rig.callers.mix.copy()


def _report(results):
    for result in results:
        print(f"{result.store}:")
        for name, times in sorted(result.faults.items()) + sorted(result.changes.items()):
            print(f"  {times:4}  {name}")
    print("\n| store | faults | model resets | arm resets | impressions | clicks | minutes | audits |")
    print("| --- |" + " ---: |" * 6 + " --- |")
    for name, group in [*((result.store, [result]) for result in results), ("all", results)]:
        changes = sum((result.changes for result in group), Counter())
        counts = (
            sum(result.faults.total() for result in group),
            sum(changes[reset.__name__] for reset in _MODEL_RESETS),
            changes[faults.reset_arm.__name__],
            sum(result.impressions for result in group),
            sum(result.clicks for result in group),
        )
        minutes = sum(result.seconds for result in group) / 60
        verdict = "FAILED" if any(result.error for result in group) else "passed"
        print(f"| {name} | {' | '.join(f'{count:,}' for count in counts)} | {minutes:.1f} | {verdict} |")
    mix = sum((result.mix for result in results), Counter())
    total = mix.pop("requests", 0)
    print(f"\n{total:,} requests:", ", ".join(f"{count / total:.0%} {kind}" for kind, count in mix.items()))
