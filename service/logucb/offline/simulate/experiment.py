"""Plays every policy on every world and seed, in as many processes as there are cores."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from itertools import product
from typing import Any

from threadpoolctl import threadpool_limits

from logucb.errors import UserError
from logucb.offline.simulate.summary import RunSummary
from logucb.supervision import tie_to_parent
from logucb_core.simulation import BanditAgent, World, play

Progress = Callable[[int], object]

# In a worker: the count of rounds done, and the flag that calls the work off.
_shared: list[Any] = []


@dataclass(frozen=True)
class Experiment:
    worlds: Sequence[World]
    policies: Mapping[str, Mapping[str, Any]]
    """Each one's settings, by its label."""
    seeds: Sequence[int]

    @property
    def rounds(self) -> int:
        return len(self.policies) * sum(w.for_seed(seed).rounds for w in self.worlds for seed in self.seeds)

    def run(self, jobs: int, progress: Progress) -> Results:
        """The results do not depend on `jobs`. `progress` is told of rounds as they are done."""
        cells = list(product(self.worlds, self.policies.values(), self.seeds))
        if min(jobs, len(cells)) == 1:
            runs = iter([_play(world, values, seed, progress) for world, values, seed in cells])
        else:
            runs = iter(_in_processes(cells, min(jobs, len(cells)), progress))
        return {
            world.name: {label: [next(runs) for _ in self.seeds] for label in self.policies}
            for world in self.worlds
        }


Results = dict[str, dict[str, list[RunSummary]]]
"""By world, then policy, then seed."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _play(world: World, values: Mapping[str, Any], seed: int, progress: Progress) -> RunSummary:
    return RunSummary.of(play(world, BanditAgent.for_world(values, world, seed), seed, progress))


def _in_processes(
    cells: Sequence[tuple[World, Mapping[str, Any], int]], jobs: int, progress: Progress
) -> list[RunSummary]:
    context = multiprocessing.get_context("spawn")
    done, stop = context.Value("q", 0), context.Event()
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (done, stop))
    try:
        futures = [pool.submit(_play, *cell, _count_rounds) for cell in cells]
        pending, reported = set(futures), 0
        while pending:
            finished, pending = wait(pending, 0.2, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            count = done.get_obj().value
            progress(count - reported)
            reported = count
        return [future.result() for future in futures]
    except BrokenProcessPool:
        raise UserError("a worker process died, perhaps for lack of memory; try fewer --jobs") from None
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _start_worker(done: Any, stop: Any) -> None:
    tie_to_parent()
    threadpool_limits(1)
    _shared[:] = done, stop


def _count_rounds(rounds: int) -> None:
    done, stop = _shared
    if stop.is_set():
        raise CancelledError
    with done.get_lock():
        done.value += rounds
