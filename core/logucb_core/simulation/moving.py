"""The base of the worlds that last for days, and whose size a seed may draw."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from logucb_core.errors import SettingsError
from logucb_core.simulation.world import World

HOUR = 3600.0


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A number between `low` and `high` whose logarithm is uniform."""
    return low * math.pow(high / low, rng.random())


@dataclass(frozen=True, kw_only=True)
class MovingWorld(World):
    """A world whose rounds are spread evenly over `days`, so that more rounds mean busier traffic.

    Args:
        ads: how many arms are candidates in a round.
        segments: how many kinds of user there are.
        days: how long a run lasts in event time.
        varied: if true, each seed draws the number of ads (half to twice `ads`), the rounds (0.4 to 2.5
            times `rounds`), the click rate (a third to three times `click_rate`), and the timing and
            depth of what happens.
    """

    ads: int = 10
    segments: int = 4
    days: float = 6.0
    varied: bool = False
    rounds: int = 150_000
    rounds_per_second: float = field(init=False, default=1.0)

    def __post_init__(self) -> None:
        self._check_positive("days", "segments")
        if self.ads < 2:
            raise SettingsError(f"ads is {self.ads}; it must be at least 2")
        object.__setattr__(self, "rounds_per_second", self.rounds / (self.days * 24 * HOUR))
        super().__post_init__()

    def for_seed(self, seed: int) -> Self:
        if not self.varied:
            return self
        rng = self.generator(seed, "size")
        return replace(
            self,
            varied=False,
            ads=max(2, round(self.ads * log_uniform(rng, 0.5, 2))),
            rounds=math.ceil(self.rounds * log_uniform(rng, 0.4, 2.5)),
            click_rate=min(max(self.click_rate * log_uniform(rng, 1 / 3, 3), 1e-6), 0.5),
            **self.draw_fields(World.generator(self, seed, "disturbance")),
        )

    def draw_fields(self, rng: np.random.Generator) -> dict[str, Any]:
        """Values for the fields that say what happens, in the varied form."""
        return {}

    def _check_positive(self, *names: str) -> None:
        for name in names:
            if not 0 < getattr(self, name) < math.inf:
                raise SettingsError(f"{name} is {getattr(self, name)}; it must be above 0")
