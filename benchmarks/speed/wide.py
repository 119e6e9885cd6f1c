"""A server that has seen a million distinct values, beside one that serves the named request."""

from __future__ import annotations

import time
from collections.abc import Iterator

import redis

from benchmarks.speed.costs import Finding, in_turns, mega
from benchmarks.speed.history import past
from benchmarks.speed.rig import Rig, Service, peak_memory
from benchmarks.speed.rows import BATCH, mature, turn
from logucb.offline.load import Workload
from logucb.offline.load.wide import FULL_CYCLE

_CHECKPOINT_WAIT = 180


def wide(rig: Rig, impressions: int = FULL_CYCLE, model: str = "") -> Iterator[Finding]:
    loads = {kind: Workload(model="default", kind=kind) for kind in ("wide", "named")}
    history = past(loads["wide"], "", impressions)
    services = {
        "wide": mature(rig, loads["wide"], model, history),
        "named": mature(rig, loads["named"], model),
    }
    written = {kind: service.server.metric("checkpoints_total") for kind, service in services.items()}
    sides = {kind: turn(rig, services[kind], loads[kind], seconds=3 * rig.seconds, **BATCH) for kind in loads}
    ours, named = in_turns(rig.repeats, sides).values()
    yield Finding("cost in batches", ours, f"named {named}", ours.each / named.each, at_most=1)

    size, other = (_next_checkpoint(rig, services[kind], loads[kind], written[kind]) for kind in loads)
    yield Finding("checkpoint size", mega(size), f"named {mega(other)}", size / other)
    # Read last, so that it includes writing a checkpoint of the whole model.
    memory = max(history.peak_memory, peak_memory(services["wide"].pid))
    yield Finding("peak memory", mega(memory), "500 MB", memory / 500e6, at_most=1)


def _next_checkpoint(rig: Rig, service: Service, workload: Workload, written: float) -> int:
    """Keep up a light load until more than `written` checkpoints have been, and return the last's size."""
    deadline = time.monotonic() + _CHECKPOINT_WAIT
    while service.server.metric("checkpoints_total") <= written:
        if time.monotonic() > deadline:
            raise RuntimeError(f"the server wrote no checkpoint in {_CHECKPOINT_WAIT} s")
        service.load(workload, rig.plan(rpc="batch", rate=1000))
    with redis.Redis.from_url(service.redis_url) as client:
        return client.strlen("logucb:v1:{default}:checkpoint")
