"""How alike the traffic's rows are, which decides how much exploring one teaches about the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.calibrated import tuning
from logucb_core.calibrated.fitting.click_model import ClickModel


class Overlap(NamedTuple):
    """How much of what one row teaches carries over to another, from 0 to 1, for two parts of the model."""

    shared: float
    effects: float

    @staticmethod
    def of(model: ClickModel) -> Overlap:
        """Measured on the model's sample, so it changes only at a refit."""
        data = model.data
        layout, precision = model.encoder.layout, model.fit.prior.precision
        if not data.sample.size:
            return Overlap(1.0, 1.0)
        context = layout.context.apply(data.sample.context)
        shared = layout.shared(context, layout.arm.apply(data.sample.arm))
        # Candidates are all scored at one position.
        shared[:, layout.position_steps] = 0
        effects = _overlap(context.take(layout.per_arm, 1), precision.effects)
        # Varied contexts explore an arm's effects with no help, and more so when it can have a niche.
        unhelped = min(1.0, tuning.OVERLAP_GAIN * effects**tuning.OVERLAP_POWER)
        if layout.context.landmarks.columns:
            unhelped *= min(1.0, tuning.OVERLAP_LANDMARK_GAIN * effects)
        return Overlap(_overlap(shared[:, 1:], precision.shared[1:]), unhelped)


def _overlap(columns: Floats, precision: Floats) -> float:
    """Two rows' mean squared correlation under the prior: about one over the directions that they span."""
    scaled = (columns - columns.mean(axis=0)) / np.sqrt(precision)
    gram = scaled.T @ scaled
    total = gram.trace()
    return float(np.square(gram).sum() / total**2) if total > 1e-9 else 1.0
