"""How soon a burst that a worker cannot hold is refused, and how much memory the worker takes meanwhile."""

import asyncio
import re
import time
from collections import defaultdict
from pathlib import Path

import grpc
import numpy as np

from logucb.v1 import bandit_pb2 as pb
from tests.support.requests import choice
from tests.support.server import DEFAULT_WAITS, ServerProcess

# Calls, and the bytes of each.
BURSTS = ((2000, 100), (8000, 100), (30_000, 100), (2000, 1 << 20), (100, 15 << 20))
_CONNECTIONS = 4


def run(folder, bursts=BURSTS):
    """Whether every burst met with RESOURCE_EXHAUSTED, and only answered calls made a choice."""
    kept = True
    for index, (calls, size) in enumerate(bursts):
        with ServerProcess(folder / f"burst{index}", **DEFAULT_WAITS) as server:
            idle = _peak_megabytes(server)
            sending, endings = asyncio.run(_burst(server.address, calls, size))
            print(
                f"{calls:,} calls of {size:,} bytes, sent in {sending:.2f} s: "
                f"memory {idle:.0f} MB idle and {_peak_megabytes(server):.0f} MB at most"
            )
            for ending, seconds in sorted(endings.items()):
                median, most = 1000 * np.percentile(seconds, [50, 100])
                print(f"  {ending:20}{len(seconds):7,}   median {median:6.0f} ms   most {most:6.0f} ms")
            kept &= "RESOURCE_EXHAUSTED" in endings and server.metric("decisions_total") == len(endings["OK"])
    return kept


def request_of(size):
    """A request of about this many bytes, nearly all of them vectors."""
    if size < 4096:
        return choice("abcd", {"segment": "x"})
    arm_ids = [str(i) for i in range(size // 2048)]
    return pb.SelectArmRequest(arm_ids=arm_ids, arm_vectors=bytes(2048 * len(arm_ids)))


async def _burst(address, calls, size):
    options = [("grpc.use_local_subchannel_pool", 1)]
    channels = [grpc.aio.insecure_channel(address, options) for _ in range(_CONNECTIONS)]
    await asyncio.gather(*(channel.channel_ready() for channel in channels))
    methods = [channel.unary_unary("/logucb.v1.BanditService/SelectArm") for channel in channels]
    message, endings, starts = request_of(size).SerializeToString(), defaultdict(list), []

    async def call(method):
        starts.append(started := time.perf_counter())
        ending = await method(message, timeout=60).code()
        endings[ending.name].append(time.perf_counter() - started)

    await asyncio.gather(*(call(methods[i % _CONNECTIONS]) for i in range(calls)))
    await asyncio.gather(*(channel.close() for channel in channels))
    return starts[-1] - starts[0], endings


def _peak_megabytes(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024
