"""The time from launching `logucb serve` in an empty folder to its first decision."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.speed.costs import Finding
from benchmarks.speed.rig import Rig
from logucb.offline.load import Workload
from tests.support.server import ServerProcess

_BUDGET = 5


def start(_: Rig, workload: Workload) -> Iterator[Finding]:
    """The first start compiles every module, those of the standard library too. The second reuses that."""
    request = next(workload.requests(np.random.default_rng(0)))
    with tempfile.TemporaryDirectory() as folder:
        bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(Path(folder, "bytecode"))}
        for number, what in enumerate(("with no bytecode", "with bytecode")):
            started = time.perf_counter()
            with patch.dict(os.environ, bytecode), ServerProcess(Path(folder, str(number))) as server:
                answer = server.stub.SelectArm(request, timeout=60)
                seconds = time.perf_counter() - started
                server.terminate()
            if not answer.recorded:
                raise RuntimeError("the first decision went unrecorded")
            ours, ratio = f"{seconds:.2f} s", seconds / _BUDGET
            yield Finding(f"first answer, {what}", ours, f"{_BUDGET} s", ratio, at_most=1)
