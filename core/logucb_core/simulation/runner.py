"""Plays an agent through a world, and measures what it earned."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from logucb_core.arrays import Floats, Indices, Mask
from logucb_core.errors import InputError
from logucb_core.simulation.world import Batch, Offer, World


class Choices(NamedTuple):
    """An agent's answer to an offer. Each field has one entry a round.

    For lists, `indices` and `click_rates` have a column a position, and `tickets` has one entry a placement,
    round by round.
    """

    indices: Sequence[int] | Indices
    """The position of the candidate to show."""
    tickets: Sequence[Any]
    """Whatever the agent needs to recognise the round by when its feedback comes."""
    click_rates: Sequence[float] | Floats | None = None
    """The agent's estimate for the candidate shown, if it has one."""


class Agent(Protocol):
    """A player: a bandit, a server behind a client, or another library behind an adapter."""

    def choose(self, offer: Offer, rng: np.random.Generator) -> Choices: ...

    def learn(self, shown: Sequence[Any], clicked: Sequence[Any], now: float) -> None:
        """Take the tickets of the batch just shown, and of the clicks, on any batch, that have just come."""


class Earnings(NamedTuple):
    """Each round's expected reward: from what was shown, from the best choice, and from a random one."""

    earned: Floats
    best: Floats
    uniform: Floats


@dataclass(frozen=True, eq=False)
class Run:
    """What `play` measured. Each array has one entry a round.

    For lists, `chosen` and `clicked` have a column a position, and the rates are a list's expected clicks.
    """

    chosen: Indices
    """The world's number for the arm that was shown."""
    clicked: Mask
    """Whether the user clicked, whatever was reported."""
    earned: Floats
    """The true click rate of the arm that was shown."""
    best: Floats
    """The highest true click rate among the candidates."""
    uniform: Floats
    """The mean true click rate of the candidates."""
    predicted: Floats
    """The agent's estimate of `earned`; NaN when it has none."""
    value: Earnings | None = None
    """The same in value, if arms have values. Regret is then in value."""

    def regret(self, start: int = 0, stop: int | None = None) -> float:
        """Expected clicks or value lost in these rounds, as a share of what uniformly random play loses."""
        span, (earned, best, uniform) = slice(start, stop), self._judged()
        return float((best - earned)[span].sum() / (best - uniform)[span].sum())

    def curve(self, points: int = 100) -> Floats:
        """Regret so far, at evenly spaced rounds, as a share of uniform play's over the whole run."""
        earned, best, uniform = self._judged()
        lost = np.concatenate([[0], np.cumsum(best - earned)])
        rounds = np.linspace(0, len(best), points + 1)[1:]
        shares: Floats = np.interp(rounds, np.arange(len(lost)), lost) / (best - uniform).sum()
        return shares

    def calibration(self, after_clicks: int = 500) -> tuple[float, float]:
        """Predicted and true expected clicks, over the rounds that follow the first `after_clicks` clicks."""
        clicks = self.clicked.reshape(len(self.clicked), -1).sum(axis=1)
        later = np.cumsum(clicks) - clicks >= after_clicks
        return float(self.predicted[later].sum()), float(self.earned[later].sum())

    def _judged(self) -> Earnings:
        return self.value or Earnings(self.earned, self.best, self.uniform)


def play(world: World, agent: Agent, seed: int, progress: Callable[[int], object] | None = None) -> Run:
    """Play every round of a world. After each batch the agent learns its impressions and any new clicks.

    Args:
        world: the traffic and its true click rates.
        agent: the player.
        seed: fixes the world and the agent's random choices, so that agents meet the same traffic.
        progress: called with the number of rounds in each batch that is done.

    >>> from dataclasses import replace
    >>> from logucb_core import Bandit
    >>> from logucb_core.simulation import WORLDS, BanditAgent
    >>> run = play(replace(WORLDS["dense"], rounds=5000, click_rate=0.1), BanditAgent(Bandit()), seed=0)
    >>> run.regret() < 0.5
    True
    """
    world = world.for_seed(seed)
    rng, tracker = world.generator(seed, "agent"), world.tracker(seed)
    shape = (world.rounds, world.positions) if world.positions else (world.rounds,)
    run = Run(np.empty(shape, np.intp), np.zeros(shape, bool), *np.empty((4, world.rounds)))
    on_the_way: list[tuple[float, int, Any]] = []
    for batch in world.batches(seed):
        offer, count = batch.offer, len(batch.draws)
        choices = agent.choose(offer, rng)
        chosen = _checked(choices, batch)
        placed = chosen.reshape(count, -1)

        span, first = slice(offer.first, offer.first + count), offer.first * placed.shape[1]
        run.chosen[span] = offer.table.arm_numbers[np.arange(count)[:, None], placed].reshape(chosen.shape)
        run.clicked.flat[first + batch.clicked(chosen)] = True
        run.earned[span], run.best[span], run.uniform[span] = _earnings(batch, placed, None)
        estimates = choices.click_rates
        run.predicted[span] = np.nan if estimates is None else np.reshape(estimates, placed.shape).sum(axis=1)
        if offer.values is not None:
            value = run.value or Earnings(*np.empty((3, world.rounds)))
            value.earned[span], value.best[span], value.uniform[span] = _earnings(batch, placed, offer.values)
            run = replace(run, value=value)

        arrivals = tracker(batch, chosen)
        for i in np.flatnonzero(arrivals < np.inf).tolist():
            heapq.heappush(on_the_way, (arrivals[i], first + i, choices.tickets[i]))
        now = span.stop / world.rounds_per_second
        arrived = []
        while on_the_way and on_the_way[0][0] <= now:
            arrived.append(heapq.heappop(on_the_way)[2])
        agent.learn(choices.tickets, arrived, now)
        if progress is not None:
            progress(count)
    return run


def _checked(choices: Choices, batch: Batch) -> Indices:
    chosen, positions = np.asarray(choices.indices), batch.offer.positions
    if positions and (chosen.shape != batch.draws.shape or not np.diff(np.sort(chosen)).all()):
        raise InputError(f"this world asks for lists: each round needs {positions} different candidates")
    return chosen


def _earnings(batch: Batch, placed: Indices, values: Floats | None) -> Earnings:
    """In clicks, if there are no values. `placed` has a column a position."""
    rates, browsing, shown = batch.click_rates, batch.browsing, (np.arange(len(placed))[:, None], placed)
    if browsing is None:
        worth = rates if values is None else rates * values
        return Earnings(worth[shown][:, 0], worth.max(axis=1), worth.mean(axis=1))
    values, positions = np.ones_like(rates) if values is None else values, placed.shape[1]
    earned = (browsing.chances(rates[shown]) * values[shown]).sum(axis=1)
    return Earnings(
        earned, browsing.best(rates, values, positions), browsing.uniform(rates, values, positions)
    )
