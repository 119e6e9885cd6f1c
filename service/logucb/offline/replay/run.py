"""Replay over log files."""

import math
from collections.abc import Iterator, Mapping

from logucb.offline.readers import Log, LogError
from logucb.offline.replay.report import ReplayReport
from logucb.text import counted, visible
from logucb_core import LoggedDecision, Settings
from logucb_core.evaluation import replay

# Replicas and late joins shuffle a log by less than this.
_DISORDER_SECONDS = 3600

_ADVICE = (
    ", the chance that the logging policy gave the shown arm. Without it, an estimate would mistake the old "
    "policy's habits for the arms' merits. If a column holds it, name that with --propensity-column. If arms "
    "were chosen uniformly at random, say so with --uniform-logging. `logucb train` needs no propensities"
)


def replay_log(
    log: Log,
    policies: Mapping[str, Settings],
    *,
    uniform_logging: bool = False,
    min_lift: float | None = None,
    seed: int = 0,
) -> ReplayReport:
    """Read the log once, and evaluate every policy on it."""
    files: dict[str, None] = {}
    assumed = untimed = misplaced = 0

    def with_propensities() -> Iterator[LoggedDecision]:
        nonlocal assumed, untimed, misplaced
        known, latest = False, -math.inf
        for decision in log:
            files[log.path] = None
            if decision.propensity is not None:
                known = True
            elif uniform_logging:
                assumed += 1
                placing = decision.placing._replace(availability=None)
                decision = decision._replace(propensity=1 / len(decision.arms)).at(*placing)
            else:
                log.reject("no propensity", f"this event has no propensity{_ADVICE}")
                continue
            if decision.time is None:
                untimed += 1
            elif decision.time > latest:
                latest = decision.time
            elif decision.time < latest - _DISORDER_SECONDS:
                misplaced += 1
            yield decision
        if not known and not assumed:
            raise LogError(f"{log.path}: no event has a propensity{_ADVICE}")

    result = replay(with_propensities(), policies, seed)
    notes = log.notes
    if assumed:
        notes.append(f"Uniform logging was assumed for {counted(assumed, 'event')} with no propensity.")
    elif uniform_logging:
        notes.append("Every event has a propensity of its own, so --uniform-logging changed nothing.")
    if untimed:
        notes += [
            f"{visible(name)} has a half_life, and the time is missing from {counted(untimed, 'event')}."
            for name, settings in policies.items()
            if settings.half_life
        ]
    return ReplayReport(result, tuple(files), log.skipped, misplaced, tuple(notes), min_lift)
