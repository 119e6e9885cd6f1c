"""Plays an agent through a world, and measures what it earned."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from logucb_core.arrays import Floats, Indices, Mask
from logucb_core.simulation.world import Offer, World


class Choices(NamedTuple):
    """An agent's answer to an offer. Each field has one entry a round."""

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


@dataclass(frozen=True, eq=False)
class Run:
    """What `play` measured. Each array has one entry a round."""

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

    def regret(self, start: int = 0, stop: int | None = None) -> float:
        """Expected clicks lost in these rounds, as a share of what uniformly random play loses."""
        span = slice(start, stop)
        return float((self.best - self.earned)[span].sum() / (self.best - self.uniform)[span].sum())

    def curve(self, points: int = 100) -> Floats:
        """Regret so far, at evenly spaced rounds, as a share of uniform play's over the whole run."""
        lost = np.concatenate([[0], np.cumsum(self.best - self.earned)])
        rounds = np.linspace(0, len(self.best), points + 1)[1:]
        shares: Floats = np.interp(rounds, np.arange(len(lost)), lost) / (self.best - self.uniform).sum()
        return shares

    def calibration(self, after_clicks: int = 500) -> tuple[float, float]:
        """Predicted and true expected clicks, over the rounds that follow the first `after_clicks` clicks."""
        later = np.cumsum(self.clicked) - self.clicked >= after_clicks
        return float(self.predicted[later].sum()), float(self.earned[later].sum())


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
    run = Run(np.empty(world.rounds, np.intp), np.zeros(world.rounds, bool), *np.empty((4, world.rounds)))
    on_the_way: list[tuple[float, int, Any]] = []
    for batch in world.batches(seed):
        offer, rates = batch.offer, batch.click_rates
        choices = agent.choose(offer, rng)
        shown = np.arange(len(rates)), np.asarray(choices.indices)
        clicked = batch.clicked(shown[1])

        span = slice(offer.first, offer.first + len(rates))
        run.chosen[span] = offer.table.arm_numbers[shown]
        run.clicked[offer.first + clicked] = True
        run.earned[span], run.best[span], run.uniform[span] = rates[shown], rates.max(1), rates.mean(1)
        run.predicted[span] = np.nan if choices.click_rates is None else choices.click_rates

        arrivals = tracker(batch, shown[1])
        for i in np.flatnonzero(arrivals < np.inf).tolist():
            heapq.heappush(on_the_way, (arrivals[i], offer.first + i, choices.tickets[i]))
        now = span.stop / world.rounds_per_second
        arrived = []
        while on_the_way and on_the_way[0][0] <= now:
            arrived.append(heapq.heappop(on_the_way)[2])
        agent.learn(choices.tickets, arrived, now)
        if progress is not None:
            progress(len(rates))
    return run
