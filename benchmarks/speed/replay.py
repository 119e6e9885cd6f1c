"""`logucb replay` beside Vowpal Wabbit's --explore_eval, on the same log."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.replay.commands import run_explore_eval, run_replay
from benchmarks.replay.files import write_vw
from benchmarks.speed.costs import Finding, micro

_CONTEXTS = {"a country": False, "a country and a price": True}
_WARM_UP_EVENTS = 100


def replay(events: int) -> Iterator[Finding]:
    """The target is on the wall clock, which is what a user waits for."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.vw")
        write_vw(log, _WARM_UP_EVENTS, priced=True)
        for run in (run_replay, run_explore_eval):
            run(log, _WARM_UP_EVENTS)
        for context, priced in _CONTEXTS.items():
            write_vw(log, events, priced=priced)
            ours, theirs = run_replay(log, events), run_explore_eval(log, events)
            for clock, mine, its, target in (
                ("the wall clock", ours.seconds, theirs.seconds, 1),
                ("CPU time", ours.cpu_seconds, theirs.cpu_seconds, None),
            ):
                beside = f"`--explore_eval` {micro(its / events)}"
                yield Finding(
                    f"replay with {context}, rate by {clock}",
                    micro(mine / events),
                    beside,
                    its / mine,
                    target,
                )
