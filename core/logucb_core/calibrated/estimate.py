"""A model together with its up-to-date posterior: what requests are answered from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, Indices
from logucb_core.calibrated import newton
from logucb_core.calibrated.arm_table import RETIRED
from logucb_core.calibrated.constraints import Projection
from logucb_core.calibrated.design import Design
from logucb_core.calibrated.model import Model
from logucb_core.calibrated.posterior import Posterior, Whitened
from logucb_core.calibrated.reach import Recurrence, least_shares
from logucb_core.calibrated.rows import Rows, even_spread
from logucb_core.learner import ArmSummary

# Refit at once, or soon, when the estimate may be this many standard errors from the MLE.
URGENT_ERROR, ROUTINE_ERROR = 0.4, 0.2
_TOLERATED_ERROR = 0.3
_PROBES = 16
# With this many rows sampled for each click expected, sampling adds little to the noise of the clicks.
_SAMPLED_PER_CLICK = 8
_SPREAD = even_spread(0, 2048)


class Probe(NamedTuple):
    error: float = 0.0
    """About how many standard errors lie between the estimate and a full refit's."""
    click_rate: float = 0.0
    """A cautious one, for the latest impressions."""
    room: float = 0.0
    """How many more clicks on rows like these could not yet make a refit urgent, even if all were on one."""
    watched: Mapping[str, float] = {}
    """The clicks that are expected, as cautiously, of each busy arm's newest impressions."""


class Estimate:
    """One Newton step from the model's anchor, over every event so far, projected onto W_t."""

    def __init__(self, model: Model, posterior: Posterior | None = None) -> None:
        self.model = model
        self._recurrence = Recurrence.of(model)
        self._busy = model.arms.busy()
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

    def radius_shares(self, slots: Indices, parts: Floats, variance: Floats) -> Floats:
        """Each candidate's factor on the radius, from `Offered.moments` and its slots in rows."""
        shares = self._recurrence.radius_shares(self.model, parts, variance)
        expected_clicks = self._posterior.level_information(slots)
        return np.maximum(shares, least_shares(self.model, expected_clicks), out=shares)

    def probe(self, newest: int) -> Probe:
        """Examine the `newest` events' clicks, and a sample of the latest rows.

        A Newton step of length s leaves an error of about s^2 / 2, times the share of the curvature that is
        the data's and not the prior's. A click lengthens the step by at most its row's variance.
        """
        model, layout = self.model, self.model.layout
        rows = model.latest(max(newest, _PROBES))
        first = max(0, rows.size - newest)
        clicked = rows.clicked[first:].nonzero()[0][-2 * _PROBES :] + first
        wanted = _SAMPLED_PER_CLICK * rows.size * model.click_rate
        spread_out = _SPREAD[: max(_PROBES, int(wanted))]
        sampled = (spread_out * rows.size).astype(np.intp)
        sampled = np.arange(rows.size) if rows.size <= len(sampled) else sampled
        probes = rows.take(np.concatenate([clicked, sampled]))
        design = model.design(probes)
        log_odds, whitened = self.predict(design)
        variance = whitened.variance()
        spread = np.sqrt(variance)
        from_data = np.maximum(
            1 - variance / model.prior.variance(design), self._posterior.intercept_variance
        )
        # A few rows are enough to judge the error by. The rest of the sample is for the click rates.
        few, sample = slice(len(clicked) + _PROBES), slice(len(clicked), None)
        error = float((whitened.shift**2 * np.minimum(from_data, 1) / (2 * spread))[few].max())
        overlooked = layout.context.overlooks(probes.context[few]) | layout.arm.overlooks(probes.arm[few])
        if overlooked.any():
            error = max(error, URGENT_ERROR if overlooked[: len(clicked)].any() else ROUTINE_ERROR)
        room = (math.sqrt(_TOLERATED_ERROR) - math.sqrt(error)) * math.sqrt(2) / variance[few].max() ** 0.75
        shown = probes.shown[sample] > 0
        rates = logistic.mean(log_odds - spread)[sample] * shown
        expected = np.bincount(probes.slots[sample], rates * (sampled >= first) * (rows.size / len(sampled)))
        watched = {i: expected.item(slot) if slot < len(expected) else 0.0 for i, slot in self._busy.items()}
        return Probe(error, float(rates.sum()) / max(1, int(shown.sum())), float(room), watched)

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
