"""Gives a running server a past, by writing to its stream as another replica would.

The server learns every event, refits, checkpoints and trims as usual. Only choosing and gRPC are left out,
which makes ten million impressions a matter of minutes.
"""

from __future__ import annotations

import asyncio
import itertools
import time
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from redis import Redis

from benchmarks.speed.rig import Dumps, Rig, Service, peak_memory
from logucb.config import load_models
from logucb.offline.load import Workload
from logucb.store import entries
from logucb.store.chain import Position
from logucb.store.connection import connect
from logucb.store.model_store import ModelStore
from logucb.v1 import bandit_pb2 as pb
from logucb.wire.features import encode_vector
from logucb_core.vector_lengths import VectorLengths

MATURE = 60_000
"""Impressions after which a model is folding, and so costs as much as it ever will."""

_ENTRY, _ENTRIES_AHEAD = 1000, 20
# Several times what a model keeps exactly, so that it has folded an impression before that comes again.
_DISTINCT = 100_000


class Past(NamedTuple):
    """What a taught server left in Redis."""

    keys: Dumps
    peak_memory: int


@cache
def past(workload: Workload, model: str, impressions: int) -> Past:
    """Teaching takes longer than measuring, so it is done once, and each server then starts from a copy."""
    with Rig(seconds=0, repeats=0) as rig:
        service = teach(rig.service(model), workload, impressions)
        memory = peak_memory(service.pid)
        service.server.terminate()
        with Redis.from_url(service.redis_url) as client:
            return Past([(key, client.dump(key)) for key in client.scan_iter()], memory)


def teach(service: Service, workload: Workload, impressions: int = MATURE) -> Service:
    """Return once the server has learned that many more impressions of random candidates, with clicks."""
    expected = _impressions(service) + impressions
    asyncio.run(_write(service, workload, impressions))
    if (learned := _impressions(service)) != expected:
        raise RuntimeError(f"the server has {learned:,} impressions, and should have {expected:,}")
    return service


def _impressions(service: Service) -> int:
    """Once it has caught up, which takes a large model many seconds."""
    return service.server.stub.GetModel(pb.GetModelRequest(), timeout=300).impressions


async def _write(service: Service, workload: Workload, impressions: int) -> None:
    rng, client = np.random.default_rng(0), connect(service.redis_url, timeout=30)
    store, position = ModelStore(client, load_models(None)[workload.model]), Position()
    lengths = VectorLengths(arm=workload.features if workload.kind == "packed" else 0)
    shown = _shown(workload, rng)
    if workload.kind != "wide" and not workload.catalog:
        shown = itertools.cycle(itertools.islice(shown, _DISTINCT))
    for number, start in enumerate(range(0, impressions, _ENTRY), start=1):
        now, part = time.time(), list(itertools.islice(shown, min(_ENTRY, impressions - start)))
        items = [entries.encode_item(entries.SHOWN, *item[:3], now) for item in part]
        clicked = np.flatnonzero(rng.random(len(part)) < [item[3] for item in part])
        items += [entries.encode_item(entries.CLICKED, *part[i][:3], now) for i in clicked]
        _, update = await store.append(position, entries.VERSION + b"".join(items), lengths)
        position = update.entries[-1].position
        if number % _ENTRIES_AHEAD == 0:
            _impressions(service)
    await client.aclose()


def _shown(workload: Workload, rng: np.random.Generator) -> Iterator[tuple[str, bytes, bytes, float]]:
    """An arm's id, the context, the arm's features and the chance of a click. Arms take turns."""
    size = 4 * workload.features
    for number, request in enumerate(workload.requests(rng)):
        arm_id, index = f"arm-{number % (workload.catalog or workload.arms)}", number % workload.arms
        vector = encode_vector(request.arm_vectors[index * size : (index + 1) * size])
        chance = workload.click_rate * workload.appeal(request, arm_id)
        yield arm_id, request.context_features.SerializeToString(), vector, chance
