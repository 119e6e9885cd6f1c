"""A model together with its up-to-date posterior: what requests are answered from."""

from __future__ import annotations

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats
from logucb_core.calibrated import newton
from logucb_core.calibrated.arm_table import RETIRED
from logucb_core.calibrated.constraints import Projection
from logucb_core.calibrated.design import Design
from logucb_core.calibrated.model import Model
from logucb_core.calibrated.posterior import Posterior, Whitened
from logucb_core.calibrated.rows import Rows
from logucb_core.learner import ArmSummary

# Refit at once, or soon, when the estimate may be this many standard errors from the MLE.
URGENT_ERROR, ROUTINE_ERROR = 0.25, 0.12
_PROBES = 16


class Estimate:
    """One Newton step from the model's anchor, over every event so far, projected onto W_t."""

    def __init__(self, model: Model, posterior: Posterior | None = None) -> None:
        self.model = model
        self._posterior = posterior or model.problem(model.all_rows()).linearised()
        bounded = model.design(model.widened(model.constraints.rows))
        self.projection = Projection(self._posterior, bounded, model.constraints.bounds)
        self.projection.apply()

    def add(self, rows: Rows) -> None:
        """Take in the rows that the model has just gained. After a `LinAlgError` this object is of no use."""
        model, posterior = self.model, self._posterior
        posterior.reserve(model.arms.slot_count, model.arms.seat_count)
        ordered = rows.by_arm()
        design = model.design(ordered)
        self.projection.release()
        posterior.update(
            design, *newton.derivatives(posterior.anchor.log_odds(design), ordered.shown, ordered.clicked)
        )
        self.projection.apply()

    def predict(self, design: Design) -> tuple[Floats, Whitened]:
        """Each row's log-odds, and what gives their covariance."""
        whitened = self._posterior.whiten(design, self.model.arms.has_free_seat)
        return self._posterior.anchor.log_odds(design) + whitened.shift, whitened

    def error(self, rows: Rows, newest: int) -> float:
        """About how many standard errors lie between this estimate and a full refit's.

        It probes with the `newest` of `rows`: those with a click, and the last few. A Newton step of length s
        leaves about s^2 / 2, times the share of the curvature that is the data's and not the prior's.
        """
        clicked = rows.clicked[-newest:].nonzero()[0][-4 * _PROBES :] + (rows.size - newest)
        probes = rows.take(np.append(clicked, np.arange(rows.size - min(newest, _PROBES), rows.size)))
        layout = self.model.layout
        overlooked = layout.context.overlooks(probes.context) | layout.arm.overlooks(probes.arm)
        if overlooked[: len(clicked)].any():
            return URGENT_ERROR
        design = self.model.design(probes)
        whitened = self._posterior.whiten(design)
        variance = whitened.variance()
        from_data = np.maximum(
            1 - variance / self.model.prior.variance(design), self._posterior.intercept_variance
        )
        error = float((whitened.shift**2 * np.minimum(from_data, 1) / (2 * np.sqrt(variance))).max())
        return max(error, ROUTINE_ERROR) if overlooked.any() else error

    def top_arms(self, count: int) -> list[ArmSummary]:
        model = self.model.copy()
        rows = model.all_rows()
        fresh = rows.take(slice(model.rows.size, None))
        model.arms.tally(fresh.slots, fresh.shown, fresh.clicked, model.events)
        problem = model.problem(rows)
        # Folding everything gives each arm one row: the centre of the traffic that it was shown.
        log_odds = problem.weights.log_odds(problem.design)
        fold = problem.fold.absorbing(problem.design, log_odds, problem.shown, problem.clicked, problem.seats)
        if not len(fold.slots):
            return []
        whitened = self._posterior.whiten(fold.design(problem.seats))
        log_odds, room = fold.log_odds + whitened.shift, 1.96 * np.sqrt(whitened.variance())
        rates = logistic.mean([log_odds, log_odds - room, log_odds + room]).T
        ids = {slot: arm_id for arm_id, slot in model.arms.slots.items()}
        ranked = [row for row in np.argsort(-log_odds, kind="stable").tolist() if fold.slots[row] != RETIRED]
        counts = model.arms.counts[fold.slots, :2].astype(int)
        return [
            ArmSummary(ids[fold.slots[row]], *counts[row].tolist(), *rates[row].tolist())
            for row in ranked[:count]
        ]
