"""The baseline and the arms' levels together: each is fitted given the other.

One arm's fall and a fall of the baseline can look alike, and the first to claim it would keep it. So each
time, one of the changes so far is also offered to the other side, and the better explanation stays.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from logucb_core.arrays import Floats, Mask
from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics.baseline import Baseline, fit_baseline
from logucb_core.calibrated.dynamics.levels import LevelPrior, Levels, fit_levels
from logucb_core.calibrated.dynamics.partition import learned_hazard


class Movement(NamedTuple):
    baseline: Baseline
    """Its path has a mean of one over the expected clicks."""
    levels: Levels
    score: float
    """About the log marginal likelihood of both."""

    def merit(self, period: int) -> float:
        """A fall since that period is the arms' while in doubt. Others are then tried, which settles it."""
        fall = np.log(self.baseline.path[period] / self.baseline.path[-1]).clip(0, 1)
        return float(self.score - fall * tuning.FALL_EVIDENCE)


class Evidence(NamedTuple):
    """Counts by arm and period, and what is assumed before them."""

    clicks: Floats
    expected: Floats
    positions: Floats
    prior: LevelPrior
    baseline_hazard: float
    arm_hazard: float
    """With the last: the jumps expected in the model's life."""
    jumped: Floats
    """How sure it was, when last inferred, that each arm jumped at each boundary."""

    def explained(self, levels: Floats, turn: int) -> Movement:
        """Improve on the last paths. `turn` counts the calls."""
        movement = self._from(levels)
        baseline, levels = movement.baseline.path, movement.levels.path
        total = (self.expected * levels)[:, 1:].sum(axis=0) + 1e-300
        with_old_levels = (self.expected[:, 1:] * levels[:, :-1]).sum(axis=0) + 1e-300
        ratios = np.column_stack([baseline[1:] / baseline[:-1], total / with_old_levels])
        changes = np.flatnonzero(np.abs(np.log(ratios)) > tuning.NOTABLE_CHANGE)
        if not len(changes):
            return movement
        # The newest change has every other turn, and all share the rest.
        before, of_arms = divmod(int(changes[-1 if turn % 2 else turn // 2 % len(changes)]), 2)
        still = np.minimum(np.arange(len(baseline)), before)
        other = self._replace(jumped=self.jumped.copy())
        other.jumped[:, before:] = 0
        other.jumped[:, before] = not of_arms
        rival = other._from(levels[:, still] if of_arms else other.levels_given(baseline[still]).path)
        return max(movement, rival, key=lambda explanation: explanation.merit(before))

    def learned_arm_hazard(self, levels: Levels) -> float:
        """From the jumps that other arms' do not account for, and how long all the arms have been there."""
        alone, along = self._hazards()
        jumps = (levels.jumps[:, 1:] * alone / (alone + along + 1e-300)).sum()
        return learned_hazard(tuning.ARM_HAZARD, jumps, (self._begun() @ np.diff(self.positions)).sum())

    def levels_given(self, baseline: Floats) -> Levels:
        return fit_levels(self.clicks, self.expected * baseline, self.prior, np.add(*self._hazards()))

    def _hazards(self) -> tuple[Floats, Floats]:
        """Each arm's at each boundary: of a jump alone, and of one for the same cause as another arm's."""
        begun = self._begun()
        jumped = self.jumped * begun
        along = tuning.FELLOW_JUMPS * (jumped.sum(axis=0) - jumped) / (begun.sum(axis=0) + 1)
        return begun * self.arm_hazard * np.diff(self.positions), begun * along

    def _begun(self) -> Mask:
        begun: Mask = self.expected.cumsum(axis=1)[:, :-1] > 0
        return begun

    def _from(self, levels: Floats) -> Movement:
        clicks, expected = self.clicks.sum(axis=0), (self.expected * levels).sum(axis=0)
        expected *= (clicks.sum() + 1) / (expected.sum() + 1)
        baseline = fit_baseline(clicks, expected, self.positions, self.baseline_hazard)
        # What the baseline's path costs under its prior. Its fit is counted with the levels'.
        cost = clicks @ np.log(baseline.path) - expected @ baseline.path - baseline.evidence
        plain = self.expected.sum(axis=0) + 1e-300
        path = baseline.path * (plain.sum() / (plain @ baseline.path))
        fitted = self.levels_given(path)
        # Jumps at one boundary vouch for each other, but the first of them had to come alone.
        (alone, along), jumps = self._hazards(), fitted.jumps[:, 1:]
        cost += (jumps * np.log1p(along / (alone + 1e-300))).sum(axis=0) @ (1 / jumps.sum(axis=0).clip(1))
        score = fitted.evidence + xlogy(clicks, path).sum() - cost
        return Movement(baseline._replace(path=path), fitted, float(score))
