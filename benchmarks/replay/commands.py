"""`logucb replay` and Vowpal Wabbit's --explore_eval as whole processes, and what each used."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    """Of a whole process, start-up included."""

    seconds: float
    cpu_seconds: float
    peak_megabytes: float
    output: str


def run_replay(log: Path, events: int) -> Usage:
    usage = _run(log.parent, "logucb", "replay", log, "--json")
    if (read := json.loads(usage.output)["events"]) != events:
        raise RuntimeError(f"replay read {read:,} of {events:,} events")
    return usage


def run_explore_eval(log: Path, events: int) -> Usage:
    """Vowpal Wabbit crosses user and ad, without which it could not use the context."""
    usage = _run(log.parent, "vowpalwabbit", "--cb_explore_adf", "--explore_eval", "-q", "UA", "-d", log)
    if f"number of examples = {events}\n" not in usage.output:
        raise RuntimeError(f"Vowpal Wabbit did not read {events:,} events:\n{usage.output}")
    return usage


def _run(folder: Path, module: str, *words: object) -> Usage:
    # Bytecode is kept beside the log, so that only a first run compiles, however the packages were installed.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    start = time.perf_counter()
    command = [sys.executable, "-m", module, *map(str, words)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=env
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed:\n{output}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak, output)
