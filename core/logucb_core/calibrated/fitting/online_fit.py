"""A model together with its up-to-date posterior: what requests are answered from."""

import math
from typing import NamedTuple

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, Indices, padded
from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics.outlook import Held
from logucb_core.calibrated.encoding.arm_table import RETIRED
from logucb_core.calibrated.encoding.design import Design, Weights
from logucb_core.calibrated.encoding.encoder import Encoder
from logucb_core.calibrated.encoding.rows import Rows, even_spread
from logucb_core.calibrated.fitting import newton
from logucb_core.calibrated.fitting.click_model import ClickModel
from logucb_core.calibrated.fitting.constraints import Projection
from logucb_core.calibrated.fitting.overlap import Overlap
from logucb_core.calibrated.fitting.posterior import Posterior, Whitened

_SPREAD = even_spread(0, tuning.PROBE_ROWS)


class Probe(NamedTuple):
    """What a check between refits found."""

    error: float = 0.0
    """About how many standard errors lie between the estimate and a full refit's."""
    room: float = 0.0
    """How many more clicks on rows like these could not yet make a refit urgent, even if all were on one."""


class Expansion(NamedTuple):
    """New rows at the last refit's weights, which do not depend on how the events since were grouped."""

    order: Indices | slice
    """Sorts the rows by arm."""
    design: Design
    """In that order."""
    log_odds: Floats
    """In the rows' own order."""

    @staticmethod
    def of(rows: Rows, encoder: Encoder, weights: Weights) -> "Expansion":
        if rows.size == 1:
            return Expansion(slice(None), design := encoder.design(rows), weights.log_odds(design))
        order = rows.arm_indices.argsort(kind="stable")
        design, log_odds = encoder.design(rows.take(order)), np.empty(rows.size)
        log_odds[order] = weights.log_odds(design)
        return Expansion(order, design, log_odds)


class OnlineFit:
    """One Newton step from the last refit's weights, over every event so far, projected onto W_t."""

    expected: Floats
    """Each arm's expected clicks, at the last refit's weights."""
    _clicks: Floats

    def __init__(self, model: ClickModel, posterior: Posterior | None = None) -> None:
        encoder, fit = model.encoder, model.fit
        self.model = model
        self.overlap = Overlap.of(model)
        rows = model.all_rows()
        self.posterior = posterior or model.problem(rows).linearised()
        self._count(rows)
        bounded = encoder.design(encoder.widened(fit.constraints.rows))
        self.projection = Projection(self.posterior, bounded, fit.constraints.bounds)
        self.projection.apply()

    def expand(self, rows: Rows) -> Expansion:
        """Make room for the rows that the model has just encoded."""
        encoder = self.model.encoder
        self.posterior.reserve(encoder.arms.size, encoder.arms.block_count)
        return Expansion.of(rows, encoder, self.posterior.expansion_point)

    def add(self, rows: Rows, expansion: Expansion | None = None) -> None:
        """Take in the rows that the model has just gained. After a `LinAlgError` this object is of no use."""
        encoder, (order, design, log_odds) = self.model.encoder, expansion or self.expand(rows)
        curvature, residual = newton.derivatives(log_odds, rows.shown, rows.clicked)
        expected = rows.clicked - residual
        if encoder.arms.size > len(self.expected):
            self.expected, self._clicks = (
                padded(x, 2 * encoder.arms.size) for x in (self.expected, self._clicks)
            )
        np.add.at(self.expected, rows.arm_indices, expected)
        if np.count_nonzero(rows.clicked):
            np.add.at(self._clicks, rows.arm_indices, rows.clicked)
        self._fresh += expected.tolist()
        self.projection.release()
        self.posterior.update(design, curvature[order], residual[order])
        self.projection.apply()

    def held(self) -> Held:
        size, fit = self.model.encoder.arms.size, self.model.fit
        parts = self._clicks, self.expected, fit.weights.levels, self._own_parts
        clicks, expected, levels, own = (padded(part, size)[:size].copy() for part in parts)
        return Held(clicks, expected, levels, own, fit.prior.precision.level, self._click_rate)

    def latest_expected(self, count: int) -> Floats:
        """The clicks that are expected of each of the last `count` fresh rows, at the expansion point."""
        return np.array(self._fresh[-count:])

    def predict(self, design: Design) -> tuple[Floats, Whitened]:
        """Each row's log-odds, and what gives their covariance."""
        whitened = self.posterior.whiten(design, self.model.encoder.arms.has_free_block)
        return self.posterior.expansion_point.log_odds(design) + whitened.shift, whitened

    def probe(self, newest: int) -> Probe:
        """Examine the `newest` events' clicks, and a sample of the latest rows.

        A Newton step of length s leaves an error of about s^2 / 2, times the share of the curvature that is
        the data's and not the prior's. A click lengthens the step by at most its row's variance.
        """
        model, layout = self.model, self.model.encoder.layout
        rows = model.data.latest(max(newest, tuning.PROBE_ROWS))
        first = max(0, rows.size - newest)
        clicked = rows.clicked[first:].nonzero()[0][-tuning.PROBE_CLICKS :] + first
        sampled = np.arange(rows.size) if rows.size <= len(_SPREAD) else (_SPREAD * rows.size).astype(np.intp)
        probes = rows.take(np.concatenate([clicked, sampled]))
        design = model.encoder.design(probes)
        whitened = self.predict(design)[1]
        variance = whitened.variance()
        from_data = np.maximum(
            1 - variance / model.fit.prior.variance(design), self.posterior.intercept_variance
        )
        error = float((whitened.shift**2 * np.minimum(from_data, 1) / (2 * np.sqrt(variance))).max())
        overlooked = layout.context.overlooks(probes.context) | layout.arm.overlooks(probes.arm)
        if overlooked.any():
            error = max(
                error, tuning.URGENT_ERROR if overlooked[: len(clicked)].any() else tuning.ROUTINE_ERROR
            )
        margin = math.sqrt(tuning.TOLERATED_ERROR) - math.sqrt(error)
        return Probe(error, float(margin * math.sqrt(2) / variance.max() ** 0.75))

    def _count(self, rows: Rows) -> None:
        encoder, data, size = self.model.encoder, self.model.data, self.model.encoder.arms.size
        weights, fold = self.model.fit.weights.padded(size, encoder.arms.block_count), data.fold
        designs = encoder.design(rows), fold.design(encoder.arms.block_indices)
        log_odds = np.concatenate([weights.log_odds(design) for design in designs])
        own = log_odds - np.concatenate([design.shared @ weights.shared for design in designs])
        arm_indices = np.append(rows.arm_indices, fold.arm_indices)
        log_odds[rows.size :] = fold.log_odds
        rates = logistic.mean(log_odds)
        expected = np.append(rows.shown, fold.shown) * rates
        self.expected, self._clicks = np.zeros(size), padded(fold.clicks.levels, size).copy()
        np.add.at(self.expected, arm_indices, expected)
        np.add.at(self._clicks, rows.arm_indices, rows.clicked)
        # Fresh rows are left out, so that it makes no difference whether they came before this object.
        weight = expected + 1e-300
        weight[data.rows.size : rows.size] = 0
        total = np.bincount(arm_indices, weight, size) + 1e-300
        self._own_parts = np.bincount(arm_indices, weight * own, size) / total
        self._click_rate = float(weight @ rates / total.sum())
        # The fold keeps no count of the clicks of arms that have aged out.
        self._clicks[RETIRED] += max(0.0, data.clicked - self._clicks.sum())
        self._fresh: list[float] = expected[data.rows.size : rows.size].tolist()
