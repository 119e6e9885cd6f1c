"""Worlds of pages that have several positions to fill, with or without bids."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from logucb_core.errors import SettingsError
from logucb_core.simulation.ads import Ads
from logucb_core.simulation.browsing import Browsing, FadingAttention
from logucb_core.simulation.world import Batch


@dataclass(frozen=True, kw_only=True)
class Pages(Ads):
    """The ads and segments of `Ads`, with a list for each round. `click_rate` is that at the first position.

    Args:
        positions: how long a list is.
        bid_spread: the highest bid over the lowest. Bids are evenly spaced in their logarithm, around 1, and
            are dealt to the ads at random. With 1, requests have no values.
        browsing: how users go through a list.
    """

    positions: int = 3
    bid_spread: float = 1.0
    browsing: Browsing = field(default=FadingAttention(0.6))
    click_rate: float = 0.02
    rounds: int = 40_000

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.positions < self.ads:
            raise SettingsError(f"positions is {self.positions}; it must be from 1 to {self.ads - 1}")
        if not 1 <= self.bid_spread < math.inf:
            raise SettingsError(f"bid_spread is {self.bid_spread}; it must be 1 or more")

    def batches(self, seed: int) -> Iterator[Batch]:
        bids = self.generator(seed, "bids").permutation(self.bid_spread ** np.linspace(-0.5, 0.5, self.ads))
        clicks = self.generator(seed, "placements")
        for batch in super().batches(seed):
            values = np.broadcast_to(bids, batch.click_rates.shape) if self.bid_spread > 1 else None
            yield batch._replace(
                offer=replace(batch.offer, positions=self.positions, values=values),
                draws=clicks.random((len(batch.draws), self.positions)),
                browsing=self.browsing,
            )
