"""What a simulated world is: a seeded source of requests, true click rates, clicks and delays."""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logit

from logucb_core.arrays import Floats, Indices
from logucb_core.errors import SettingsError
from logucb_core.features import Request
from logucb_core.simulation.browsing import Browsing

LONGEST_DELAY = 3000.0
"""Seconds. A click that `click_delay` holds back arrives inside the service's default reward window."""

_SLATES = 8


class Table(NamedTuple):
    """The requests' features as numbers of order one, for learners that need a fixed set of columns."""

    context: Floats
    """Shape (rounds, columns); a category is a 0-1 column."""
    attributes: Floats
    """Shape (rounds, candidates, columns)."""
    arm_numbers: Indices
    """Shape (rounds, candidates): which of the world's arms each candidate is."""


@dataclass(frozen=True)
class Offer:
    """All that an agent may see of a batch of rounds."""

    first: int
    """The number of its first round."""
    times: Floats
    """Each round's event time, in seconds."""
    table: Table
    make_requests: Callable[[], list[Request]]
    positions: int = 0
    """How long each round's list is to be. 0 asks for one arm."""
    values: Floats | None = None
    """What a click is worth, if arms have values: a row a round and a column a candidate."""

    @cached_property
    def requests(self) -> list[Request]:
        """One for each round. Where a context or a set of arms repeats, it is the same object."""
        return self.make_requests()


class Batch(NamedTuple):
    """Rounds that are all decided before any of their feedback arrives."""

    offer: Offer
    click_rates: Floats
    """The truth: a row a round and a column a candidate."""
    draws: Floats
    """A round ends in a click when its draw is below the shown arm's click rate, whichever policy plays."""
    delays: Floats
    """How many seconds each round's click, if there is one, takes to arrive."""
    browsing: Browsing | None = None
    """For lists: how users go through one. Then `click_rates` are those at the first position, and `draws`
    and what is chosen have a column a position. Placements are numbered round by round."""

    def clicked(self, chosen: Sequence[int] | Indices) -> Indices:
        """The positions of the rounds that end in a click, given the candidate shown in each."""
        if self.browsing is not None:
            rates = np.take_along_axis(self.click_rates, np.asarray(chosen), axis=1)
            return np.flatnonzero(self.browsing.clicks(rates, self.draws))
        return np.flatnonzero(self.draws < self.click_rates[np.arange(len(self.draws)), chosen])

    def arrivals(self, chosen: Indices) -> Floats:
        """When each round's click arrives, given the candidate shown in each; infinity if it has none."""
        clicked, times = self.clicked(chosen), np.full(self.draws.size, np.inf)
        rounds = clicked // (self.offer.positions or 1)
        times[clicked] = self.offer.times[rounds] + self.delays[rounds]
        return times


Tracker = Callable[[Batch, Indices], Floats]
"""Like `Batch.arrivals`, for the clicks that are reported. It is called once for each batch, in order."""


class Scene(NamedTuple):
    """The true click rates and the requests of a span of rounds."""

    click_rates: Floats
    table: Table
    make_requests: Callable[[], list[Request]]


Stage = Callable[[range], Scene]


@dataclass(frozen=True, kw_only=True)
class World(ABC):
    """The base class of simulated traffic. Vary one with `dataclasses.replace`; a seed fixes all the rest.

    Args:
        name: its name in reports. It also seeds the world's random streams.
        summary: a line that describes it.
        click_rate: of an average arm, the one whose effects are all zero.
        rounds: how many decisions a run has.
        batch_size: how many rounds are decided before any of their feedback arrives.
        rounds_per_second: the pace of event time.
        click_delay: the median seconds from impression to click. Delays are log-normal, with log spread 1.

    >>> from logucb_core.simulation import WORLDS
    >>> next(WORLDS["ads"].batches(seed=0)).click_rates.shape
    (200, 12)
    """

    name: str
    summary: str = ""
    click_rate: float = 0.01
    rounds: int = 100_000
    batch_size: int = 200
    rounds_per_second: float = 10.0
    click_delay: float = 0.0

    def __post_init__(self) -> None:
        if not 1e-6 <= self.click_rate <= 0.5:
            raise SettingsError(f"the click rate is {self.click_rate}; it must be from 0.000001 to 0.5")
        for name in ("rounds", "batch_size"):
            if getattr(self, name) < 1:
                raise SettingsError(f"{name} is {getattr(self, name)}; it must be at least 1")
        if not 0 < self.rounds_per_second < math.inf:
            raise SettingsError(f"rounds_per_second is {self.rounds_per_second}; it must be above 0")
        if not 0 <= self.click_delay < math.inf:
            raise SettingsError(f"click_delay is {self.click_delay}; it must be 0 or more")

    @property
    def intercept(self) -> float:
        return float(logit(self.click_rate))

    @property
    def positions(self) -> int:
        """How long each round's list is; 0 when a round shows one arm."""
        return 0

    @property
    def tabular(self) -> bool:
        """Whether its tables hold its features, as theory mode needs."""
        return True

    @property
    @abstractmethod
    def arm_count(self) -> int:
        """How many arms have an identity that can be learned; 0 when ids are only positions."""

    @abstractmethod
    def stage(self, rng: np.random.Generator) -> Stage:
        """Draw the true parameters, and return a function from each span of rounds to its `Scene`."""

    def generator(self, seed: int, purpose: str) -> np.random.Generator:
        """A random stream that no other seed or purpose shares, nor any world that is not its pair."""
        return random_stream(seed, self.name, purpose)

    def for_seed(self, seed: int) -> Self:
        """The world that this seed plays. It differs only in a world whose fields the seed draws."""
        return self

    def tracker(self, seed: int) -> Tracker:
        """How clicks are reported. A world can lose some, hold some back, or add false ones."""
        return Batch.arrivals

    def batches(self, seed: int) -> Iterator[Batch]:
        """The whole run, which depends on the seed and never on what is chosen."""
        if (drawn := self.for_seed(seed)) is not self:
            yield from drawn.batches(seed)
            return
        stage = self.stage(self.generator(seed, "truth"))
        clicks, lateness = self.generator(seed, "clicks"), self.generator(seed, "delays")
        for first in range(0, self.rounds, self.batch_size):
            span = range(first, min(first + self.batch_size, self.rounds))
            scene = stage(span)
            times = np.arange(span.start, span.stop) / self.rounds_per_second
            delays = np.minimum(self.click_delay * lateness.lognormal(size=len(span)), LONGEST_DELAY)
            offer = Offer(first, times, scene.table, scene.make_requests)
            yield Batch(offer, scene.click_rates, clicks.random(len(span)), delays)


@dataclass(frozen=True, kw_only=True)
class WideWorld(World):
    """A world with too many features for a fixed set of columns. Its tables hold the arms' numbers alone."""

    rounds: int = 150_000

    @property
    def tabular(self) -> bool:
        return False


def random_stream(seed: int, world: str, purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(world.encode()), zlib.crc32(purpose.encode())])


def draw_slates(rng: np.random.Generator, arms: int, candidates: int, rounds: int) -> tuple[Indices, Indices]:
    """A few sets of candidates, as from so many pages, and which of them each round uses."""
    slates = np.array([rng.choice(arms, candidates, replace=False) for _ in range(_SLATES)])
    return slates, rng.integers(_SLATES, size=rounds)


def id_table(arm_numbers: Indices) -> Table:
    """The table of rounds that has no columns."""
    return Table(np.empty((len(arm_numbers), 0)), np.empty((*arm_numbers.shape, 0)), arm_numbers)


def bare_table(context: Floats, candidates: int) -> Table:
    """The table of rounds whose candidates are the first arms of the world, known by id alone."""
    shape = len(context), candidates
    return Table(context, np.empty((*shape, 0)), np.broadcast_to(np.arange(candidates), shape))
