"""A world as the paper needs it: one vector of norm at most 1 for each candidate, and a known bound S."""

import math
from itertools import islice

import numpy as np
from scipy.special import logit

from logucb_core.arrays import Floats
from logucb_core.errors import SettingsError
from logucb_core.features import NO_FEATURES, Arms, Request
from logucb_core.simulation.world import Offer, Table, World

# Past this many arms their ids are left out, as the paper's algorithms take time cubic in the dimension.
_MOST_IDS = 32
# Keeps a norm below 1 after rounding to 32 bits.
_MARGIN = 1 + 1e-6


def crossed(table: Table, ids: int) -> Floats:
    """(1, context) x (1, attributes, a 0-1 column for each of `ids` arms): a vector for each candidate."""
    shape = table.arm_numbers.shape
    context = np.column_stack([np.ones(shape[0]), table.context])
    own = table.arm_numbers[..., None] == np.arange(ids)
    arm = np.concatenate([np.ones((*shape, 1)), table.attributes, own], axis=2)
    products: Floats = context[:, None, :, None] * arm[:, :, None, :]
    return products.reshape(*shape, -1)


def check_tabular(world: World) -> None:
    """Refuse a world that theory mode cannot play."""
    if world.positions:
        raise SettingsError(f"theory mode cannot play the world {world.name}: its proof does not cover lists")
    if not world.tabular:
        raise SettingsError(
            f"theory mode cannot play the world {world.name}, which has too many features for one "
            "short vector a candidate"
        )


class UnitView:
    """The crossed features of one seed of a world, scaled by the longest vector of the run."""

    dimension: int
    norm_bound: float
    """The norm of the true parameter, rounded up; where none exists, of the nearest fit to the log-odds."""

    def __init__(self, world: World, seed: int) -> None:
        check_tabular(world)
        self._ids = world.arm_count if world.arm_count <= _MOST_IDS else 0
        self._scale = _MARGIN * max(self._longest(batch.offer.table) for batch in world.batches(seed))
        rows, log_odds = [], []
        for batch in islice(world.batches(seed), math.ceil(400 / world.batch_size)):
            vectors = self.vectors(batch.offer.table)
            rows.append(vectors.reshape(-1, vectors.shape[2]))
            log_odds.append(logit(batch.click_rates.clip(world.click_rate / 1000, 0.999)).ravel())
        parameter = _fit(np.concatenate(rows), np.concatenate(log_odds))
        self.dimension = len(parameter)
        self.norm_bound = min(math.floor(10 * np.linalg.norm(parameter) + 1) / 10, 300.0)

    def vectors(self, table: Table) -> Floats:
        """Shape (rounds, candidates, dimension)."""
        return crossed(table, self._ids) / self._scale

    def requests(self, offer: Offer) -> list[Request]:
        """The offer's requests, with no context and only a vector for each arm."""
        vectors = self.vectors(offer.table).astype(np.float32)
        return [
            (NO_FEATURES, Arms(arms.ids, vectors=rows))
            for (_, arms), rows in zip(offer.requests, vectors, strict=True)
        ]

    def _longest(self, table: Table) -> float:
        context = 1 + np.square(table.context).sum(axis=1)
        arm = 1 + np.square(table.attributes).sum(axis=2).max(axis=1) + bool(self._ids)
        return math.sqrt((context * arm).max())


def _fit(rows: Floats, log_odds: Floats) -> Floats:
    exact = np.linalg.lstsq(rows, log_odds, rcond=1e-6)[0]
    if np.allclose(rows @ exact, log_odds, atol=1e-6):
        return exact.astype(np.float64)
    # No parameter is true, and directions that are seldom seen would blow the norm up.
    return np.linalg.lstsq(rows, log_odds, rcond=0.03)[0].astype(np.float64)
