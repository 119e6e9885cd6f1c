"""A summary of old rows, whose size does not depend on how many there were.

Each arm's folded impressions become one row at their centre, and their scatter about it goes in the exponent:

    loss(step) = sum over arms of shown * softplus(log_odds + centre . step + q(step)) - clicks . step
    q(step) = tilt . step + step' scatter step / 2

The gradient is exact where the rows were folded. Unlike a plain quadratic, this stays right when the overall
click rate or an arm's level later moves a long way, as it does when clicks arrive late.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, Indices, padded
from logucb_core.calibrated.arm_table import RETIRED
from logucb_core.calibrated.design import Design, Weights, run_sums, runs
from logucb_core.calibrated.layout import Change
from logucb_core.calibrated.posterior import Posterior


class Fold(NamedTuple):
    """Everything is relative to the model's current weights, and `moved` follows them."""

    slots: Indices
    """The arms that have folded impressions, in order. The next four have a row for each."""
    shown: Floats
    log_odds: Floats
    centre: Floats
    personal_centre: Floats
    scatter: Floats
    personal_scatter: Floats
    """For each seat, the rows of the scatter matrix that belong to its effects."""
    tilt: Weights
    clicks: Weights
    """The sum of clicked x."""

    @staticmethod
    def empty(like: Weights) -> Fold:
        d, (seats, k) = len(like.shared), like.effects.shape
        zero, none = like.times(0.0), np.zeros(0)
        centres = np.zeros((0, d)), np.zeros((0, k))
        return Fold(
            np.zeros(0, np.intp),
            none,
            none,
            *centres,
            np.zeros((d, d)),
            np.zeros((seats, k, k + d)),
            zero,
            zero,
        )

    def padded(self, slots: int, seats: int) -> Fold:
        return self._replace(
            personal_scatter=padded(self.personal_scatter, seats),
            tilt=self.tilt.padded(slots, seats),
            clicks=self.clicks.padded(slots, seats),
        )

    def faded(self, factor: float) -> Fold:
        return self._replace(shown=self.shown * factor, clicks=self.clicks.times(factor))

    def with_arm_faded(self, slot: int, seat: int, factor: float) -> Fold:
        """Weigh one arm's impressions and clicks down.

        What their scatter says of the shared weights is pooled with all other arms', so that part stays.
        """
        own = self.slots == slot
        shown = np.where(own, factor * self.shown, self.shown)
        old_mass, mass = (float(count.dot(logistic.mean(self.log_odds))) for count in (self.shown, shown))
        if not (own.any() and mass):
            return self
        shared, levels, effects = self.gradient()
        shared -= (1 - factor) * self.clicks.levels[slot] * self.centre[own][0]
        levels[slot] *= factor
        effects[seat] *= factor
        personal_scatter = self.personal_scatter * (old_mass / mass)
        personal_scatter[seat] *= factor
        return self._replace(
            shown=shown,
            scatter=self.scatter * (old_mass / mass),
            personal_scatter=personal_scatter,
            clicks=Weights(shared, levels, effects).plus(self.tilt, mass),
        )

    def design(self, seats: Indices) -> Design:
        return Design(self.centre, self.slots, self.personal_centre, seats[self.slots])

    def loss(self) -> float:
        return float(self.shown.dot(logistic.softplus(self.log_odds)))

    def moved(self, step: Weights, seats: Indices) -> Fold:
        """The same summary, seen from weights that are `step` further on."""
        if not len(self.slots):
            return self
        k = step.effects.shape[1]
        own, coupling = self.personal_scatter[:, :, :k], self.personal_scatter[:, :, k:]
        bend = Weights(
            self.scatter @ step.shared + np.tensordot(step.effects, coupling, 2),
            np.zeros_like(step.levels),
            np.vecdot(own, step.effects[:, None]) + coupling @ step.shared,
        )
        rise = step.log_odds(self.design(seats)) + self.tilt.dot(step) + bend.dot(step) / 2
        return self._replace(log_odds=self.log_odds + rise, tilt=self.tilt.plus(bend))

    def gradient(self) -> Weights:
        """The log-likelihood's gradient, less the centres' part, which `add_to` gives."""
        return self.clicks.plus(self.tilt, -float(self.shown.dot(logistic.mean(self.log_odds))))

    def add_to(self, posterior: Posterior, seats: Indices) -> None:
        if not len(self.slots):
            return
        expected = self.shown * logistic.mean(self.log_odds)
        centres = self.design(seats)
        posterior.accumulate(centres, np.zeros(len(expected)), -expected)
        # The tilt's part in other arms' effects would break the arrow, and it is small, so it is left out.
        tilted = centres._replace(shared=self.centre + self.tilt.shared)
        posterior.accumulate(tilted, self.shown * logistic.slope(self.log_odds), np.zeros(len(expected)))
        posterior.add_quadratic(expected.sum() * self.scatter, expected.sum() * self.personal_scatter)

    def absorbing(
        self, design: Design, log_odds: Floats, shown: Floats, clicked: Floats, seats: Indices
    ) -> Fold:
        """Fold more rows in. This also merges centres that have come to share a slot."""
        clicks = self.clicks.plus(_sum_of_rows(design, clicked, self.clicks))
        old_mass = float(self.shown.dot(logistic.mean(self.log_odds)))
        rows = self.design(seats).followed_by(design)
        count, z = np.append(self.shown, shown), np.append(self.log_odds, log_odds)
        order = rows.slots.argsort(kind="stable")
        order = order[(count * logistic.slope(z))[order] > 1e-200]
        if not len(order):
            return Fold.empty(clicks)._replace(clicks=clicks)
        rows, count, z = rows.take(order), count[order], z[order]
        slots, bounds = runs(rows.slots)
        expected = count * logistic.mean(z)
        x = np.hstack([rows.personal, rows.shared])
        arm_mass, arm_misses = run_sums(expected, bounds), run_sums(count * logistic.mean(-z), bounds)
        centre = run_sums(x * expected[:, None], bounds) / arm_mass[:, None]
        mass, k = arm_mass.sum(), rows.personal.shape[1]
        x -= centre.repeat(np.diff(bounds), axis=0)
        x *= np.sqrt(count * logistic.slope(z) / mass)[:, None]
        personal_scatter = self.personal_scatter * (old_mass / mass)
        for run in seats[slots].nonzero()[0].tolist() if k else ():
            own = x[bounds[run] : bounds[run + 1]]
            personal_scatter[seats[slots[run]]] += own[:, :k].T @ own
        return Fold(
            slots,
            arm_mass + arm_misses,
            np.log(arm_mass / arm_misses),
            centre[:, k:].copy(),
            centre[:, :k].copy(),
            self.scatter * (old_mass / mass) + x[:, k:].T @ x[:, k:],
            personal_scatter,
            self.tilt.times(old_mass / mass),
            clicks,
        )

    def rearranged(self, kept: Indices, new_slots: Indices, sources: Indices, moved_in: Indices) -> Fold:
        """Follow `ArmTable.rearranged`. `moved_in` lists the slots whose seat is new, and so empty."""
        slots = new_slots[self.slots]
        personal_centre = np.where(np.isin(slots, moved_in)[:, None], 0, self.personal_centre)
        return self._replace(
            slots=slots,
            personal_centre=personal_centre,
            personal_scatter=self.personal_scatter[sources],
            tilt=Weights(self.tilt.shared, self.tilt.levels[kept], self.tilt.effects[sources]),
            clicks=Weights(self.clicks.shared, self.clicks.levels[kept], self.clicks.effects[sources]),
        )

    def changed(self, change: Change, owners: Indices) -> Fold:
        """The same summary in another layout."""
        shared, personal, shift = change
        old_k = personal.shape[1]
        own, coupling = self.personal_scatter[:, :, :old_k], self.personal_scatter[:, :, old_k:]
        clicked_effects = self.clicks.effects @ personal.T + np.outer(self.clicks.levels[owners], shift)
        return self._replace(
            centre=self.centre @ shared.T,
            personal_centre=self.personal_centre @ personal.T + shift,
            scatter=shared @ self.scatter @ shared.T,
            personal_scatter=personal @ np.concatenate([own @ personal.T, coupling @ shared.T], axis=2),
            tilt=Weights(shared @ self.tilt.shared, self.tilt.levels, self.tilt.effects @ personal.T),
            clicks=Weights(shared @ self.clicks.shared, self.clicks.levels, clicked_effects),
        )


def _sum_of_rows(design: Design, weights: Floats, like: Weights) -> Weights:
    rows = weights.nonzero()[0]
    design, weights = design.take(rows), weights[rows]
    levels = np.bincount(design.slots, weights, len(like.levels)).astype(np.float64)
    effects = np.zeros_like(like.effects)
    np.add.at(effects, design.seats, design.personal * weights[:, None])
    levels[RETIRED] = effects[0] = 0
    return Weights(weights @ design.shared, levels, effects)
