"""MABWiser's LinUCB."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from mabwiser.mab import MAB, LearningPolicy

from benchmarks.regret.peers.columns import design, highest, shown_rows
from benchmarks.regret.peers.joining import distinct
from logucb_core.arrays import Floats, Indices
from logucb_core.simulation import Offer, World


class LinUCB:
    """MABWiser keeps a model for each arm. To share one, it is given a single arm and a row a candidate."""

    def __init__(self, world: World, layout: str, alpha: float, l2_lambda: float, intercept: float) -> None:
        arms = list(range(world.arm_count if layout == "separate" else 1))
        self._bandit = MAB(arms, LearningPolicy.LinUCB(alpha=alpha, l2_lambda=l2_lambda))
        self._columns = layout, world.arm_count, intercept
        self._fitted = False

    def choose(self, offer: Offer, rng: np.random.Generator) -> tuple[Indices, Sequence[Any]]:
        firsts, kinds = distinct(offer)
        rows = design(offer.table, firsts, *self._columns)
        scores = np.zeros(offer.table.arm_numbers.shape)
        if self._fitted:
            answer = self._bandit.predict_expectations(rows.reshape(-1, rows.shape[2]))
            values = [v for row in ([answer] if isinstance(answer, dict) else answer) for v in row.values()]
            scores = np.reshape(values, (len(firsts), -1))[kinds]
        indices = highest(scores, rng)
        return indices, shown_rows(rows, kinds, indices, self._columns[0])

    def update(self, examples: Sequence[tuple[int, Floats]], clicks: Sequence[bool]) -> None:
        arms, rows = (np.array(column) for column in zip(*examples, strict=True))
        self._bandit.partial_fit(arms, np.array(clicks, dtype=float), rows)
        self._fitted = True
