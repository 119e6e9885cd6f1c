"""Design matrices for the peers that need a fixed set of columns."""

from __future__ import annotations

import numpy as np

from logucb_core.arrays import Floats, Indices
from logucb_core.policies import best, draw
from logucb_core.simulation.unit_view import crossed
from logucb_core.simulation.world import Table


def design(table: Table, rounds: Indices, layout: str, arm_count: int, intercept: float) -> Floats:
    """Rows of shape (rounds, candidates, columns), or (rounds, 1, columns) when each arm has its own model.

    - "separate": (1, context), for a model an arm.
    - "crossed": (1, context) x (1, attributes, arm id), for one model.
    - "squares": that, with the squares of the context's numbers added to the context.
    - "attributes": (1, context) x (1, attributes).
    - "attributes+id": that, and an intercept for each arm.

    These libraries give all columns one prior, so the intercept's column is scaled up to leave it freer.
    """
    part = Table(*(array[rounds] for array in table))
    if layout == "squares":
        part = part._replace(context=np.column_stack([part.context, 3 * part.context**2 - 1]))
    if layout == "separate":
        rows = np.column_stack([np.ones(len(rounds)), part.context])[:, None, :]
    else:
        rows = crossed(part, arm_count if layout in ("crossed", "squares") else 0)
    if layout == "attributes+id":
        rows = np.concatenate([rows, part.arm_numbers[..., None] == np.arange(arm_count)], axis=2)
    rows[..., 0] = intercept
    return rows


def highest(scores: Floats, rng: np.random.Generator) -> Indices:
    """Each row's best column, with ties broken at random."""
    return draw(best(scores - scores.min(axis=1, keepdims=True)).astype(float), rng)


def shown_rows(rows: Floats, kinds: Indices, indices: Indices, layout: str) -> list[tuple[int, Floats]]:
    """For each round, the model that is to learn from it and the row to learn."""
    if layout == "separate":
        return list(zip(indices.tolist(), rows[kinds, 0], strict=True))
    return [(0, row) for row in rows[kinds, indices]]
