"""One function for each row of the table. Each starts what it needs, and measures all sides in turns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from benchmarks.speed import players
from benchmarks.speed.costs import Cost, Finding, in_turns, mega, milli
from benchmarks.speed.history import MATURE, Past, past
from benchmarks.speed.rig import Rig, Service, Subject, peak_memory
from logucb.offline.load import Workload

UNARY = {"concurrency": 64}
BATCH = {"rpc": "batch", "concurrency": 4}
_CATALOGUE = 100_000
_BARE = "its private binding"


def turn(rig: Rig, subject: Subject, workload: Workload, **plan: object) -> Callable[[], Cost]:
    return lambda: subject.load(workload, rig.plan(**plan))[0]


def mature(rig: Rig, workload: Workload, model: str = "", history: Past | None = None) -> Service:
    """A server that has a history, and has served enough to fill its decision log's allowance."""
    history = history or past(replace(workload, positions=0, values=False), "", MATURE)
    service = rig.service(model, keys=history.keys)
    service.load(workload, rig.plan(seconds=0.6, **BATCH))
    return service


def unary(rig: Rig, workload: Workload) -> Iterator[Finding]:
    fresh, stale = (mature(rig, workload, model) for model in ("", 'max_staleness = "100ms"'))
    empty = rig.empty_handler()
    sides = {
        "fresh": turn(rig, fresh, workload, **UNARY),
        "empty": turn(rig, empty, workload, **UNARY),
        "stale": turn(rig, stale, workload, **UNARY),
        "alone": turn(rig, fresh, workload, concurrency=1, seconds=rig.seconds / 2),
        "empty alone": turn(rig, empty, workload, concurrency=1, seconds=rig.seconds / 2),
    }
    costs = in_turns(rig.repeats, sides)
    for what, ours, floor, target in (
        ("unary, rate", "fresh", "empty", 0.22),
        ("unary with `max_staleness` 100 ms, rate", "stale", "empty", 0.38),
        ("unary from a single caller, rate", "alone", "empty alone", 0.4),
    ):
        ratio = costs[floor].each / costs[ours].each
        yield Finding(what, costs[ours], f"empty handler {costs[floor]}", ratio, target, costs=costs)


def wire(rig: Rig, workload: Workload) -> Iterator[Finding]:
    service, given = mature(rig, workload), players.rounds(workload)
    public, bare = (kind(given, workload.click_rate) for kind in (players.Vowpal, players.BareVowpal))
    sides = {
        "batch": turn(rig, service, workload, rpc="batch", concurrency=16),
        "public": lambda: public.turn(rig.seconds / 3),
        "stream": turn(rig, service, workload, rpc="stream", concurrency=16),
        "bare": lambda: bare.turn(rig.seconds / 3),
    }
    costs = in_turns(rig.repeats, sides)
    path = min(("batch", "stream"), key=lambda name: costs[name].each)
    ours, what = costs[path], "batches of 100" + " on a stream" * (path == "stream") + ", rate"
    targets = (3, 1.5) if workload.kind == "packed" else (None, 0.6)
    for label, peer, target in zip(("Vowpal Wabbit", _BARE), ("public", "bare"), targets, strict=True):
        ratio = costs[peer].each / ours.each
        yield Finding(what, ours, f"{label} {costs[peer]}", ratio, target, costs={"wire": ours})


def core(rig: Rig, workload: Workload) -> Iterator[Finding]:
    given, rate = players.rounds(workload), workload.click_rate
    one, many = "core, one at a time, rate", "core, batches of 100, rate"
    field = {
        one: players.Core(given, 1, rate, MATURE),
        "Vowpal Wabbit": players.Vowpal(given, rate),
        _BARE: players.BareVowpal(given, rate),
        many: players.Core(given, 100, rate, MATURE),
        "bayesianbandits": players.Glm(given, 1, rate),
        "bayesianbandits in batches": players.Glm(given, 100, rate),
    }
    costs = in_turns(rig.repeats, {name: lambda p=p: p.turn(rig.seconds / 2) for name, p in field.items()})
    peers = [name for name in field if name not in (one, many)]
    for what, others, target in ((one, peers[:-1], 1), (many, peers, 10)):
        for peer in others:
            ratio = costs[peer].each / costs[what].each
            least = None if peer == _BARE else 1.5 if (what, peer) == (one, "Vowpal Wabbit") else target
            yield Finding(what, costs[what], f"{peer} {costs[peer]}", ratio, least)


def latency(rig: Rig, workload: Workload) -> Iterator[Finding]:
    # Checkpoints come every minute by default, and a turn lasts seconds.
    service, empty = mature(rig, workload, 'checkpoint_interval = "5s"'), rig.empty_handler()
    peak = service.load(workload, rig.plan(seconds=4 * rig.seconds, **UNARY))[1]
    rate = peak.decisions / peak.seconds / 2

    def upkeep() -> np.ndarray:
        return np.array([service.server.metric(f"{name}_total") for name in ("refits", "checkpoints")], int)

    ours, floor, done = [], [], 0
    for _ in range(rig.repeats):
        done -= upkeep()
        ours += service.load(workload, rig.plan(rate=rate, seconds=4 * rig.seconds))[1].latencies
        done += upkeep()
        floor += empty.load(workload, rig.plan(rate=rate, seconds=4 * rig.seconds))[1].latencies
    during = f"{rate:,.0f} calls a second, refits {done[0]}, checkpoints {done[1]}"
    for percent, what, target in ((99, f"p99 at half of peak ({during})", 3), (50, "p50 of the same", None)):
        mine, theirs = np.percentile(ours, percent), np.percentile(floor, percent)
        yield Finding(what, milli(mine), f"empty handler {milli(theirs)}", mine / theirs, at_most=target)


def catalogue(rig: Rig, workload: Workload) -> Iterator[Finding]:
    loads = [replace(workload, arms=100, catalog=size) for size in (_CATALOGUE, 100)]
    model = f"max_arms = {_CATALOGUE}\nmax_rows = {_CATALOGUE}"
    histories = [past(load, model, 2 * _CATALOGUE) for load in loads]
    large, small = (mature(rig, load, model, history) for load, history in zip(loads, histories, strict=True))
    if (known := large.server.metric("model_arms")) < 0.999 * _CATALOGUE:
        raise RuntimeError(f"the model knows only {known:,.0f} arms")
    # The large model's refits are rare and long, so its turns must be long enough to meet one.
    for name, plan in (("unary", UNARY), ("in batches", BATCH | {"seconds": 6 * rig.seconds})):
        sides = {"large": turn(rig, large, loads[0], **plan), "small": turn(rig, small, loads[1], **plan)}
        many, few = in_turns(rig.repeats, sides).values()
        what = f"100 candidates of {_CATALOGUE:,} arms, {name}, cost"
        yield Finding(what, many, f"of 100 arms {few}", many.each / few.each, at_most=1.5)
    memory = max(histories[0].peak_memory, peak_memory(large.pid))
    yield Finding(f"{_CATALOGUE:,} arms, peak memory", mega(memory), "1 GB", memory / 1e9, at_most=1)


def following_costs(rig: Rig, workload: Workload, leader: Service, follower: Service) -> dict[str, Cost]:
    def follow(**plan: object) -> Cost:
        follower.server.counts()
        return leader.load(workload, rig.plan(warmup=0, **plan), watched=follower)[0]

    sides = {
        "serving": turn(rig, leader, workload, **UNARY),
        "following": lambda: follow(seconds=3 * rig.seconds, **UNARY),
        "serving batches": turn(rig, leader, workload, **BATCH),
        "following batches": lambda: follow(seconds=2 * rig.seconds, **BATCH),
    }
    return in_turns(rig.repeats, sides)


def following(rig: Rig, workload: Workload) -> Iterator[Finding]:
    leader = mature(rig, workload)
    costs = following_costs(rig, workload, leader, rig.service(beside=leader))
    beside = f"serving them, unary {costs['serving']._replace(redis_cpu=0)}"
    for name, what, target in (("following", "unary calls", 0.02), ("following batches", "batches", None)):
        ours = costs[name]._replace(redis_cpu=0)
        ratio = ours.each / costs["serving"].each
        yield Finding(f"following another's {what}, cost", ours, beside, ratio, at_most=target, costs=costs)
