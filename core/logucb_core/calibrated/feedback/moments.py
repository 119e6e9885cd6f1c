"""Moving a fold that has indicator columns, for which a Gaussian summary fails.

When an indicator's weight moves by s, the clicks expected of its value grow e^s times. A fixed scatter makes
that 1 + s, so clicks that come after their impressions were folded would send the weight far off. Here the
fold moves in short steps, and after each one an indicator's variance follows its mean p, as p (1 - p).

For that, the fold's pooled scatter is taken apart. Within an arm that has a block, with per-arm columns y,

    shared columns = centre + (y - per-arm centre) @ slopes + residual

Each arm has its own covariance of y, and only the residual's is pooled.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Indices, Mask, padded, vecdot
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.design import Weights
from logucb_core.calibrated.encoding.ranges import Ranges
from logucb_core.calibrated.feedback.fold import Fold

NO_VARIANCE = 1e-14
"""A variance below this is rounding error."""
# As shares of a variance: the ridge of a regression, and a residual so small that the ridge may have left it.
_RIDGE, _NO_PART = 1e-10, 1e-8
# Standardised columns whose combination has less variance than this count as exactly related.
_SLIGHT = 1e-4


class Moments(NamedTuple):
    """A fold with no tilt, whose scatter is held in the other fields instead."""

    fold: Fold
    rows: Indices
    """The fold's rows whose arms have a block. The next three have an entry for each."""
    blocks: Indices
    covariance: Floats
    slopes: Floats
    residual: Floats
    ranges: Ranges

    @staticmethod
    def of(fold: Fold, block_indices: Indices, ranges: Ranges) -> Moments:
        shares, k = fold.shares(), len(ranges.per_arm)
        rows = ((block_indices[fold.arm_indices] > 0) & (shares > NO_VARIANCE)).nonzero()[0]
        blocks = block_indices[fold.arm_indices[rows]]
        scatter = fold.per_arm_scatter[blocks] / shares[rows, None, None]
        covariance, coupling = scatter[:, :, :k], scatter[:, :, k:]
        slopes = regression(covariance, coupling)
        residual = fold.scatter - _pooled(slopes, covariance @ slopes, shares[rows])
        own_tilt = fold.tilt.effects[blocks] / shares[rows, None]
        shared_tilt = (own_tilt[:, None] @ slopes)[:, 0]
        centre = fold.centre + (fold.tilt.shared - shares[rows] @ shared_tilt)
        centre[rows] += shared_tilt
        per_arm_centre = fold.per_arm_centre.copy()
        per_arm_centre[rows] += own_tilt
        fold = fold._replace(centre=centre, per_arm_centre=per_arm_centre, tilt=fold.tilt.times(0.0))
        return Moments(fold, rows, blocks, covariance, slopes, (residual + residual.T) / 2, ranges)

    def folded(self) -> Fold:
        shares, coupling = self.fold.shares()[self.rows], self.covariance @ self.slopes
        per_arm_scatter = np.zeros_like(self.fold.per_arm_scatter)
        per_arm_scatter[self.blocks] = np.concatenate([self.covariance, coupling], 2) * shares[:, None, None]
        scatter = self.residual + _pooled(self.slopes, coupling, shares)
        return self.fold._replace(scatter=scatter, per_arm_scatter=per_arm_scatter)

    def moved(self, step: Weights, block_indices: Indices) -> Moments:
        """The same summary, seen from weights that are `step` further on."""
        # The blocks and the residual take turns, as a move in either changes how the other moves.
        fastest = np.abs(step.shared * (self.ranges.high - self.ranges.low))[self._varied()].max(initial=0)
        moments, remaining = self, 1.0
        while remaining > 0:
            length = min(remaining, _longest_step(fastest))
            start, part, remaining = moments.fold, step.times(length), remaining - length
            fold = start._replace(log_odds=start.log_odds + part.log_odds(start.design(block_indices)))
            moments = moments._replace(fold=fold)._blocks_moved(part)._residual_moved(part.shared, start)
        return moments

    def _varied(self) -> Mask:
        """The shared columns that have a residual."""
        varied: Mask = _diagonal(self.residual) > _NO_PART * _diagonal(self.fold.scatter) + NO_VARIANCE
        return varied

    def _blocks_moved(self, step: Weights) -> Moments:
        fold, rows, ranges, k = self.fold, self.rows, self.ranges, len(self.ranges.per_arm)
        # The sum of a category's columns is an indicator too. It stands for the values that the block lacks.
        extend, low = np.hstack([np.eye(k), ranges.categories]), ranges.low[ranges.per_arm]
        high = np.append(ranges.high[ranges.per_arm], low @ ranges.categories + 1)
        means, covariance = fold.per_arm_centre[rows, None] @ extend, extend.T @ self.covariance @ extend
        own_step = padded(step.effects[self.blocks] + self.slopes @ step.shared, len(high), axis=1)
        own = _Groups(means, np.ones(1), covariance, low @ extend, high)
        own, rise = own.tilted(own_step, np.arange(len(high)))
        log_odds, centre, per_arm_centre = (
            fold.log_odds.copy(),
            fold.centre.copy(),
            fold.per_arm_centre.copy(),
        )
        log_odds[rows] += rise[:, 0]
        centre[rows] += ((own.means - means)[:, :, :k] @ self.slopes)[:, 0]
        per_arm_centre[rows] = own.means[:, 0, :k]
        fold = fold._replace(log_odds=log_odds, centre=centre, per_arm_centre=per_arm_centre)
        return self._replace(fold=fold, covariance=own.covariance[:, :k, :k])

    def _residual_moved(self, step: Floats, start: Fold) -> Moments:
        """`start` is the fold that the residual was measured on."""
        fold, ranges, rows, varied = self.fold, self.ranges, self.rows, self._varied()
        if not varied.any():
            return self
        # A cross follows its context factor, if that has a residual too.
        leaders = np.where(varied[ranges.context_factor], ranges.context_factor, np.arange(len(varied)))
        part, leaders = np.ix_(varied, varied), (varied.cumsum() - 1)[leaders[varied]]
        low, high, step, means = ranges.low[varied], ranges.high[varied], step[varied], fold.centre[:, varied]
        in_block, pooled = np.isin(varied.nonzero()[0], ranges.per_arm), np.ones(means.shape, bool)
        pooled[rows] = ~in_block
        weights = start.shares()[:, None] * pooled
        rest = _Groups(start.centre[None, :, varied], weights, self.residual[part][None], low, high)
        rest = rest.rescaled(means[None], weights, leaders)
        rest, rise = rest.tilted(step[None], leaders)

        # Each arm's part of the move must keep the exact relations between columns. Otherwise weights that
        # change no row's log-odds would change the fold's, and the fit would run off along them.
        wanted = rest.means[0] - means
        keep = keep_beside_block = _projection(self.residual[part], np.zeros_like(in_block))
        if in_block.any():
            keep_beside_block = _projection(self.residual[part], in_block)
        shift = wanted @ keep
        shift[rows] = wanted[rows] @ keep_beside_block
        log_odds = fold.log_odds + rise[0] + (shift - wanted) @ step / 2
        moved = means + shift
        del wanted, shift
        fold = fold._replace(log_odds=log_odds, centre=fold.centre.copy())
        fold.centre[:, varied] = moved

        # A rare value's covariance with any other column is in proportion to its mean.
        before, after = (np.minimum(mean[rows] - low, high - mean[rows]) for mean in (means, moved))
        growth = np.divide(after, before, out=np.ones_like(after), where=before > NO_VARIANCE)
        slopes, residual = self.slopes.copy(), np.zeros_like(self.residual)
        gain = slopes[:, :, varied] * (growth.clip(1 / np.e, np.e) - 1)[:, None, leaders]
        slopes[:, :, varied] += gain @ keep_beside_block
        residual[part] = rest.rescaled(moved[None], fold.shares()[:, None] * pooled, leaders).covariance[0]
        return self._replace(fold=fold, slopes=slopes, residual=residual)


class _Groups(NamedTuple):
    """Groups of arms, each with one covariance. The axes are group, arm and column."""

    means: Floats
    weights: Floats
    """Each arm's part in its group's variance of each column."""
    covariance: Floats
    low: Floats
    high: Floats

    def tilted(self, step: Floats, leaders: Indices) -> tuple[_Groups, Floats]:
        """Reweigh each group's rows by exp(step . x). Also returns the rise in log-odds beyond step . mean.

        Along the way, d mean = covariance @ d step, which is integrated by Heun's method. Each column's
        variance changes in proportion to that of its entry in `leaders`.
        """
        means, covariance, width = self.means, self.covariance, self.high - self.low
        rise, remaining = np.zeros(means.shape[:2]), 1.0
        variance, limit = _diagonal(covariance), self._limit(means)
        follows = variance > NO_VARIANCE
        while remaining > 0:
            arm_limits, limit_now = self._arm_limits(means), self._limit(means)
            follows &= self._like_indicators(covariance, limit_now)
            inverse = np.divide(1, limit_now, out=np.zeros_like(limit_now), where=follows)
            velocity = vecdot(covariance, step[:, None])
            logit_speed = velocity * inverse * width
            length = min(remaining, _longest_step(np.abs(logit_speed).max(initial=0)))
            growth = np.expm1((logit_speed * length).clip(-1, 1))[:, None]
            # Where each mean would be after that move in its logit.
            gained = width + (means - self.low).clip(0, width) * growth
            gained[~(gained > 0)] = 1
            ahead = means + arm_limits * growth / gained
            # Each of these arrays has a row for every arm, so few are held at once.
            del gained
            limit_ahead = self._limit(ahead)
            wanted = variance * limit_ahead / np.where(follows, limit, 1)
            ratio = np.divide(wanted, _diagonal(covariance), out=np.ones_like(wanted), where=follows)
            covariance = _with_variances(covariance, ratio[:, leaders], follows[:, leaders])
            end_velocity = vecdot(covariance, step[:, None])
            first, last = arm_limits, self._arm_limits(ahead)
            del ahead
            first *= inverse[:, None]
            last /= np.where(follows, limit_ahead, 1)[:, None]
            for parts, speed in ((first, velocity), (last, end_velocity)):
                np.copyto(parts, 1, where=~follows[:, None])
                parts *= length
                parts *= speed[:, None]
            rise += length * (vecdot(first, step[:, None]) / 3 + vecdot(last, step[:, None]) / 6)
            first += last
            del last, parts
            rise += length * vecdot(means - self.means, step[:, None])
            means, remaining = means + first / 2, remaining - length
            del first, arm_limits
        return self._replace(means=means, covariance=covariance), rise

    def rescaled(self, means: Floats, weights: Floats, leaders: Indices) -> _Groups:
        """With other means and weights, and variances that have followed them."""
        new = self._replace(means=means, weights=weights)
        before, after = self._limit(self.means), new._limit(means)
        follows = self._like_indicators(self.covariance, before) & (after > NO_VARIANCE)
        logs, covariance = (
            np.log(np.divide(after, before, out=np.ones_like(after), where=follows)),
            self.covariance,
        )
        for _ in range(count := math.ceil(np.abs(logs).max())):
            covariance = _with_variances(covariance, np.exp(logs / count)[:, leaders], follows[:, leaders])
        return new._replace(covariance=covariance)

    def _like_indicators(self, covariance: Floats, limit: Floats) -> Mask:
        """Mark the columns whose covariances are about what an indicator with their mean could have.

        Between an indicator's two values, no column's mean can differ by more than that column's range.
        Moments that were filled in can break this, and steps that follow them would grow without end.
        """
        width = self.high - self.low
        spans = np.where(width > 0, width, 2 * tuning.CLIP)
        widest = (np.abs(covariance) / spans).max(axis=2, initial=0) * spans
        alike: Mask = (limit > NO_VARIANCE) & (widest < tuning.FOLD_EXCESS * limit)
        return alike

    def _arm_limits(self, means: Floats) -> Floats:
        """The largest variance that each mean allows, which is an indicator's."""
        limits: Floats = means - self.low
        limits *= self.high - means
        np.maximum(limits, 0, out=limits)
        limits *= self.weights > 0
        return limits

    def _limit(self, means: Floats) -> Floats:
        limits = self._arm_limits(means)
        limits *= self.weights
        limit: Floats = limits.sum(axis=1)
        return limit


def _projection(covariance: Floats, fixed: Mask) -> Floats:
    """Takes a row to the nearest one that this covariance allows with the `fixed` columns at zero."""
    scale = np.sqrt(_diagonal(covariance))
    allowed = covariance / np.outer(scale, scale)
    allowed -= allowed[:, fixed] @ regression(allowed[np.ix_(fixed, fixed)], allowed[fixed])
    nearest = np.linalg.solve(allowed + _SLIGHT * np.eye(len(scale)), allowed)
    projection: Floats = nearest * scale / scale[:, None]
    return projection


def _longest_step(logit_move: float) -> float:
    """The share of a move that can be taken at once, given the most that it moves an indicator's logit."""
    return max(tuning.FOLD_STEP / max(logit_move, tuning.FOLD_STEP), 1 / tuning.MAX_FOLD_STEPS)


def _with_variances(covariance: Floats, ratio: Floats, among: Mask) -> Floats:
    """Multiply some variances by ratios near one, and let all other columns follow by regression.

    This is the congruence by I + covariance @ diagonal. It keeps the matrix positive semi-definite, and keeps
    exact relations, such as two columns being equal or a category's columns adding up to one.
    """
    if not among.any():
        return covariance
    identity = np.eye(covariance.shape[1])
    inverse = np.divide(1, _diagonal(covariance), out=np.zeros_like(ratio), where=among)
    slopes = covariance * inverse[:, None]
    wanted = (np.sqrt(ratio.clip(1 / np.e, np.e)) - 1) * among
    ridge = tuning.FOLD_RIDGE
    strength = np.linalg.solve(
        slopes * slopes.swapaxes(-1, -2) + ridge * identity, (1 + ridge) * wanted[:, :, None]
    )
    # Near copies whose ratios conflict ask for huge strengths, which would only blow up their differences.
    strength /= np.maximum(np.abs(strength).max(axis=1, keepdims=True) / tuning.FOLD_STRENGTH, 1)
    transform = identity + slopes * strength.swapaxes(-1, -2)
    changed: Floats = transform @ covariance @ transform.swapaxes(-1, -2)
    return changed


def regression(covariance: Floats, coupling: Floats) -> Floats:
    """The slopes of other columns on these. A category's columns add up to one, so it takes a ridge."""
    ridge = (_RIDGE * np.abs(_diagonal(covariance)) + NO_VARIANCE)[..., None] * np.eye(covariance.shape[-1])
    return np.asarray(np.linalg.solve(covariance + ridge, coupling), np.float64)


def _pooled(slopes: Floats, coupling: Floats, shares: Floats) -> Floats:
    """The part of the shared columns' scatter that the per-arm columns explain."""
    return np.tensordot(slopes * shares[:, None, None], coupling, ((0, 1), (0, 1)))


def _diagonal(matrices: Floats) -> Floats:
    return matrices.diagonal(0, -2, -1)
