"""The replay loop: policies over a stream of logged decisions, in memory that does not grow with it."""

from collections.abc import Iterable, Iterator, Mapping

from logucb_core.errors import InputError
from logucb_core.evaluation.chunks import Chunk
from logucb_core.evaluation.diagnostics import Traffic
from logucb_core.evaluation.placements import same_list
from logucb_core.evaluation.results import ReplayResult
from logucb_core.evaluation.trial import Trial
from logucb_core.features import LoggedDecision
from logucb_core.settings import Settings

# A chunk is at most this share of the events before it, so a policy never lags far behind the log.
_LAG = 0.05
_MOST_EVENTS = 4096
_MOST_CANDIDATES = 250_000
_LONGEST_LIST = 4096


def replay(
    decisions: Iterable[LoggedDecision], policies: Mapping[str, Settings], seed: int = 0
) -> ReplayResult:
    """Estimate what each named policy would have earned on a log whose events all have a propensity.

    Every event is scored before it is learned from. A policy's result does not depend on the other policies.

    For lists and values, see `LoggedDecision.at`. A list's placements must be consecutive. All are scored
    before any is learned from, and the estimates assume that a click depends on the arm and its position, and
    not on the rest of the list. With values, policies rank by them and are judged by the value earned.

    Args:
        decisions: the log, in order of time. It is read once.
        policies: the settings of each policy, by a name of your choice.
        seed: seeds the policies' random choices.

    >>> from logucb_core import Arms, Features
    >>> log = [LoggedDecision(Features(), Arms(["a", "b"]), i % 2, i % 10 == 0, 0.5) for i in range(100)]
    >>> replay(log, {"random": Settings(policy="uniform")}).policies["random"].ips.value
    0.1
    """
    if not policies:
        raise InputError("there is no policy to replay")
    trials = {name: Trial(settings, seed) for name, settings in policies.items()}
    traffic = Traffic(list(policies))
    lists, positions, by_value, conditional = 0, 1, False, False
    for chunk in _chunks(decisions):
        placed = chunk.placements
        lists += len(placed.starts) if placed else len(chunk)
        if placed:
            positions = max(positions, int(placed.position.max()) + 1)
            by_value, conditional = by_value or placed.value is not None, conditional or placed.conditional
        events = [decision.event() for decision in chunk.decisions]
        chances = {}
        for name, trial in trials.items():
            try:
                chances[name] = trial.step(chunk, events)
            except InputError as error:
                raise InputError(f"the policy {name!r} cannot take this log: {error}") from error
        traffic.add(chunk, chances)
    tally = next(iter(trials.values())).tally
    if not tally.events:
        raise InputError("the log holds no events")
    return ReplayResult(
        events=tally.events,
        clicks=tally.clicks,
        logged=tally.logged(),
        policies={name: trial.result() for name, trial in trials.items()},
        arms=traffic.arms(),
        lists=lists if positions > 1 or lists < tally.events else None,
        positions=positions,
        by_value=by_value,
        conditional=conditional,
    )


def _chunks(decisions: Iterable[LoggedDecision]) -> Iterator[Chunk]:
    held: list[LoggedDecision] = []
    seen = candidates = 0
    size = 1
    for decision in decisions:
        full = held and (len(held) >= size or candidates >= _MOST_CANDIDATES)
        if full and not same_list(held[-1].placing, decision.placing):
            yield Chunk(held, seen + 1)
            seen += len(held)
            held, candidates, size = [], 0, min(_MOST_EVENTS, int(seen * _LAG))
        elif len(held) >= size + _LONGEST_LIST:
            raise InputError(
                f"event {seen + len(held) + 1}: more than {_LONGEST_LIST:,} events in a row have the list id "
                f"{decision.placing.list_id!r}; one id must name one list"
            )
        held.append(decision)
        candidates += len(decision.arms.ids)
    if held:
        yield Chunk(held, seen + 1)
