"""Replay's speed beside Vowpal Wabbit's --explore_eval, and its peak memory as a log grows tenfold.

python -m benchmarks.replay.scale speed [--events 500000]
python -m benchmarks.replay.scale memory [--events 1000000]
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.replay.files import write_table, write_vw

MEMORY_TARGET = 1.2


class Usage(NamedTuple):
    """Of a whole process, start-up included."""

    seconds: float
    cpu_seconds: float
    peak_megabytes: float
    output: str


def _run(module: str, *words: object) -> Usage:
    start = time.perf_counter()
    command = [sys.executable, "-m", module, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed:\n{output}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak, output)


def _replay(path: Path, events: int) -> Usage:
    usage = _run("logucb", "replay", path, "--json")
    assert json.loads(usage.output)["events"] == events
    return usage


def speed(folder: Path, events: int) -> bool:
    """Both read the same text. Vowpal Wabbit crosses user and ad, without which it could not use context."""
    met = True
    for priced in (False, True):
        path = folder / "log.vw"
        write_vw(path, events, priced=priced)
        ours = _replay(path, events)
        theirs = _run("vowpalwabbit", "--cb_explore_adf", "--explore_eval", "-q", "UA", "-d", path)
        assert f"number of examples = {events}" in theirs.output
        print("a country and a price" if priced else "a country")
        for name, usage in (("logucb replay", ours), ("vw --explore_eval", theirs)):
            rates = events / usage.seconds, events / usage.cpu_seconds
            print(f"  {name:18} {rates[0]:9,.0f} events a second, {rates[1]:9,.0f} a CPU second")
        ratio = theirs.seconds / ours.seconds
        print(f"  ratio {ratio:.2f} (target 1), by CPU {theirs.cpu_seconds / ours.cpu_seconds:.2f}")
        met &= ratio >= 1
    return met


def memory(folder: Path, events: int) -> bool:
    peaks = []
    for count in (events, 10 * events):
        write_table(folder / "log.csv", count)
        usage = _replay(folder / "log.csv", count)
        peaks.append(usage.peak_megabytes)
        print(f"{count:12,} rows: {usage.peak_megabytes:.1f} MB, {count / usage.seconds:,.0f} rows a second")
    print(f"ratio {peaks[1] / peaks[0]:.3f} (target at most {MEMORY_TARGET})")
    return peaks[1] <= MEMORY_TARGET * peaks[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("speed", "memory"))
    parser.add_argument("--events", type=int, help="the log's length; for memory, the shorter log's")
    args = parser.parse_args()
    measure, events = (speed, 500_000) if args.what == "speed" else (memory, 1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        return int(not measure(Path(folder), args.events or events))


if __name__ == "__main__":
    raise SystemExit(main())
