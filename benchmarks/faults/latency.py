"""The promise that a selection is answered within 50 ms while Redis is down, hung or full."""

import asyncio
import gc
import time

import numpy as np

from logucb import AsyncClient
from logucb.client import Query
from tests.faults import faults
from tests.faults.rig import Rig
from tests.support.requests import teach
from tests.support.server import DEFAULT_WAITS, ServerProcess

PROMISE = 0.05
ARMS = [f"ad-{i}" for i in range(20)]
# The outage outlasts the store's timeout, so that the server tries Redis again within it.
_SECONDS = 2.5


def context(i):
    return {"segment": f"s{i % 7}", "device": f"d{i % 3}"}


async def _single(client):
    return [await client.select(context(0), ARMS)]


async def _merged(client):
    return await asyncio.gather(*(client.select(context(i), ARMS) for i in range(99)))


async def _batch(client):
    return await client.select_batch([Query(context(i), ARMS) for i in range(99)])


# What is sent at each tick, and the seconds between ticks. Ticks do not wait for answers.
_LOADS = {
    "single calls, 200 a second": (_single, 0.005),
    "99 calls at once, merged by the client": (_merged, 0.1),
    "batches of 99": (_batch, 0.1),
}


def run(folder):
    kept = True
    # A proxy would add its own delay.
    with Rig(folder, replicas=0) as rig:
        server = rig.enter_context(ServerProcess(folder, redis_url=rig.url, **DEFAULT_WAITS))
        with rig.late_replica() as teacher:
            for i in range(len(ARMS)):
                teach(teacher, 1000, 10, ARMS[i:] + ARMS[:i], context(i))
        gc.freeze()
        print(f"{'ms':52}{'median':>8}{'p99':>8}{'most':>8}{'unrecorded':>12}")
        for outage in (faults.redis_down, faults.redis_hung, faults.redis_full):
            for name, (send, gap) in _LOADS.items():
                seconds, unrecorded = asyncio.run(_measure(server.address, outage(rig), send, gap))
                figures = "".join(f"{1000 * value:8.1f}" for value in np.percentile(seconds, [50, 99, 100]))
                kept &= max(seconds) <= PROMISE
                print(f"{outage.__name__:12}{name:40}{figures}{unrecorded:12.0%}")
    print("kept" if kept else "MISSED", f"the promise of {1000 * PROMISE:.0f} ms")
    return kept


async def _measure(address, outage, send, gap):
    """Each tick's time to its last answer, and the share of answers that were not recorded."""

    async def timed():
        started = time.perf_counter()
        answers = await send(client)
        return time.perf_counter() - started, np.mean([not answer.recorded for answer in answers])

    async with AsyncClient(address, timeout=5) as client:
        while not all(answer.recorded for answer in await send(client)):
            await asyncio.sleep(0.1)
        with outage:
            ticks, start = [], time.perf_counter()
            for tick in range(round(_SECONDS / gap)):
                await asyncio.sleep(start + tick * gap - time.perf_counter())
                ticks.append(asyncio.create_task(timed()))
            seconds, unrecorded = zip(*await asyncio.gather(*ticks), strict=True)
    return seconds, np.mean(unrecorded)
