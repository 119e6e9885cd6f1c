"""Everything that has been learned about clicks: an encoder, training data, and the last fit to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.design import Weights
from logucb_core.calibrated.encoding.encoder import Encoder
from logucb_core.calibrated.encoding.ranges import Ranges
from logucb_core.calibrated.encoding.rows import Rows
from logucb_core.calibrated.encoding.vocabulary import Vocabulary
from logucb_core.calibrated.feedback.fold import Fold
from logucb_core.calibrated.feedback.training_data import Observation, TrainingData
from logucb_core.calibrated.fitting.constraints import Constraints
from logucb_core.calibrated.fitting.newton import Problem
from logucb_core.calibrated.fitting.prior import Prior
from logucb_core.features import Event
from logucb_core.settings import Settings


@dataclass(eq=False)
class Fit:
    """The result of the last refit."""

    prior: Prior
    weights: Weights
    """The expansion point of the Newton step that is served until the next refit."""
    constraints: Constraints
    kappa: float = 0.0
    renewal: float = 1.0
    """The product of the factors by which refits have corrected the head's overall click rate.

    The tail keeps its expected clicks in this unit, so that they are corrected too.
    """
    mean_lift: float = 1.0
    """The mean factor by which the tail has multiplied the impressions that were fitted."""
    overall_rate: float = 0.0
    """The click rate expected of them, the tail's part included, or zero while there is no tail."""


@dataclass(frozen=True, eq=False)
class ClickModel:
    settings: Settings
    encoder: Encoder
    data: TrainingData
    fit: Fit

    @staticmethod
    def empty(settings: Settings) -> ClickModel:
        budget = settings.max_columns
        encoder = Encoder(contexts=Vocabulary(budget), attributes=Vocabulary(budget))
        weights = Weights(np.array([tuning.INTERCEPT_MEAN]), np.zeros(encoder.arms.size), np.zeros((1, 0)))
        data = TrainingData(half_life=settings.half_life, fold=Fold.empty(weights))
        return ClickModel(
            settings, encoder, data, Fit(Prior(encoder.layout, {}), weights, Constraints.empty())
        )

    def copy(self) -> ClickModel:
        data = replace(self.data, fresh=list(self.data.fresh), lifts=list(self.data.lifts))
        return ClickModel(self.settings, self.encoder.copy(), data, replace(self.fit))

    def add(self, events: Sequence[Event | Observation]) -> Rows:
        """Keep a row for each event, and return those rows."""
        rows = self.data.encode(events, self.encoder)
        self.data.add(rows, [event.shown for event in events])
        return rows

    def all_rows(self) -> Rows:
        """The distinct rows and then the fresh ones, each as wide as its vocabulary."""
        return self.encoder.widened(Rows.join([self.data.rows, *self.data.fresh]))

    def problem(self, rows: Rows) -> Problem:
        """The log-posterior of these rows, the fold and the prior, at the expansion point."""
        arms, rows = self.encoder.arms, rows.by_arm()
        sizes = arms.size, arms.block_count
        fold, weights = self.data.fold.padded(*sizes), self.fit.weights.padded(*sizes)
        design, blocks = self.encoder.design(rows), arms.block_indices[: arms.size]
        problem = Problem(
            design, rows.shown, rows.clicked, fold, self.fit.prior, blocks, arms.owners(), weights
        )
        return problem._replace(ranges=self.ranges())

    def ranges(self) -> Ranges | None:
        """The ranges of the fold's indicator columns, if it has any."""
        data = self.data
        return Ranges.of(self.encoder.layout, data.sample, data.rows) if len(data.fold.arm_indices) else None
