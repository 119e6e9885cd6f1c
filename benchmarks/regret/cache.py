"""Results on disk, one file a run, so that the benchmark can stop at any time and go on later."""

from __future__ import annotations

import hashlib
import json
import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import logucb
import logucb_core
from logucb.offline.simulate.worlds import load_world
from logucb_core.simulation.moving import MovingWorld


class OutOfTimeError(Exception):
    """The time limit has passed, and a result that is not in the cache is needed."""


@dataclass(frozen=True)
class Cache:
    folder: Path
    deadline: float = math.inf
    """On the clock of `time.time`. No run starts after it."""

    def get(self, key: object, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """The stored result for a key of JSON data, computed and stored if need be."""
        path = self.folder / f"{_digest(json.dumps(key, sort_keys=True).encode())}.json"
        if not path.exists():
            if time.time() > self.deadline:
                raise OutOfTimeError
            started = time.process_time()
            record = {"key": key, "result": compute(), "seconds": time.process_time() - started}
            self.folder.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(f".{os.getpid()}.part")
            partial.write_text(json.dumps(record))
            partial.replace(path)
        result: dict[str, Any] = json.loads(path.read_text())["result"]
        return result


@cache
def source_digest() -> str:
    """Changes with any of the library's source, or of the code here that measures it."""
    paths = [*sorted(Path(logucb_core.__file__).parent.rglob("*.py")), Path(__file__).with_name("own.py")]
    return _digest(b"".join(path.read_bytes() for path in paths))


@cache
def service_digest() -> str:
    """Changes with any of the service's source, or of the code here that measures it."""
    paths = [*sorted(Path(logucb.__file__).parent.rglob("*.py")), Path(__file__).with_name("served.py")]
    return _digest(b"".join(path.read_bytes() for path in paths))


@cache
def checkout_digest(checkout: Path) -> str:
    """Changes with any of the source of another checkout's library."""
    return _digest(b"".join(path.read_bytes() for path in sorted((checkout / "core").rglob("*.py"))))


@cache
def world_digest(name: str) -> str:
    """Changes with what a world generates, and not with how its code is written."""
    world = load_world(name)
    *_, last = world.batches(0)
    arrays = last.click_rates, last.draws, last.delays, last.offer.times, *last.offer.table
    if world.positions:
        arrays += (last.browsing.chances(last.click_rates),)
        arrays += () if last.offer.values is None else (last.offer.values,)
    if isinstance(world, MovingWorld):
        # What moves may be over by the last batch, or be in the reporting of clicks alone.
        tracker = world.for_seed(0).tracker(0)
        for batch in world.batches(0):
            rounds, arms = batch.click_rates.shape
            arrays += batch.click_rates[0], tracker(batch, np.arange(rounds) % arms)
    return _digest(b"".join(array.astype("<f4").tobytes() for array in arrays))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]
