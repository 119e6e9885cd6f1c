"""The Gaussian prior, whose variances are learned from the data (empirical Bayes).

A weight's variance is base * family * group. `base` shares a fixed total among however many features vary. A
family is one kind of term, such as arm x context, and a group is one feature (or pair of them) within it.
Each multiplier is the posterior mean of its logarithm under a hyperprior, which keeps it off zero.
"""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Indices, Mask
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.arm_table import RETIRED
from logucb_core.calibrated.encoding.design import Design, Weights
from logucb_core.calibrated.encoding.layout import Layout
from logucb_core.calibrated.encoding.positions import POSITION
from logucb_core.calibrated.encoding.scaling import SQUARE, Scaling
from logucb_core.calibrated.encoding.vocabulary import CATEGORY, DOT, NUMBER, VECTOR
from logucb_core.calibrated.fitting.posterior import Precision

_GRID = np.linspace(-tuning.PRIOR_GRID_WIDTH, tuning.PRIOR_GRID_WIDTH, tuning.PRIOR_GRID_POINTS)


class _Terms(NamedTuple):
    """One entry for each shared column after the intercept, then the level, then each per-arm column."""

    base: Floats
    families: list[str]
    groups: list[str]
    summarised: Mask
    """Marks what a dot product of embeddings may already sum up: their entries' terms, and the level."""


class Prior:
    def __init__(
        self, layout: Layout, log_multipliers: Mapping[str, float], terms: _Terms | None = None
    ) -> None:
        self._layout = layout
        self._terms = terms or _terms(layout)
        base, families, groups, _ = self._terms
        self.log_multipliers = {name: log_multipliers.get(name, 0.0) for name in (*families, *groups)}
        logs = [
            self.log_multipliers[f] + self.log_multipliers[g] for f, g in zip(families, groups, strict=True)
        ]
        self._variance = base * np.exp(logs)
        inverse, d = 1 / self._variance, layout.width
        self.precision = Precision(
            np.append(1 / tuning.INTERCEPT_VARIANCE, inverse[: d - 1]), inverse[d - 1], inverse[d:]
        )

    @staticmethod
    def restored(layout: Layout, log_multipliers: Mapping[str, float], base: Floats) -> Prior:
        """With the `base` that it had, so that stored estimates stay the same whatever the totals become."""
        return Prior(layout, log_multipliers, _terms(layout)._replace(base=base))

    @property
    def base(self) -> Floats:
        return self._terms.base

    def gradient(self, weights: Weights) -> Weights:
        """The gradient of the log-density."""
        shared = -self.precision.shared * weights.shared
        shared[0] += tuning.INTERCEPT_MEAN / tuning.INTERCEPT_VARIANCE
        return Weights(
            shared, -self.precision.level * weights.levels, -self.precision.effects * weights.effects
        )

    def loss(self, weights: Weights) -> float:
        """Minus the log-density, up to a constant."""
        offset = weights.shared.item(0) * tuning.INTERCEPT_MEAN / tuning.INTERCEPT_VARIANCE
        return -(self.gradient(weights).dot(weights) + offset) / 2

    def variance(self, design: Design) -> Floats:
        """The prior variance of each row's log-odds, leaving out the intercept's."""
        d = self._layout.width
        variance: Floats = design.shared[:, 1:] ** 2 @ self._variance[: d - 1] + self._variance[d - 1]
        return variance + (design.block_indices > 0) * (design.per_arm**2 @ self._variance[d:])

    def learned(self, weights: Weights, variances: Weights, identity: float) -> Prior:
        """One round of empirical Bayes, from the posterior's means and variances under this prior.

        `identity`, from 0 to 1, is how surely an arm id names one lasting thing with effects of its own.
        """
        d, (blocks, k) = self._layout.width, weights.effects.shape
        term = np.concatenate(
            [
                np.arange(d - 1),
                np.full(len(weights.levels) - RETIRED - 1, d - 1),
                np.tile(d + np.arange(k), blocks - 1),
            ]
        )
        posterior = _flat(variances)
        # Taking the prior back out leaves what the data alone says of each weight.
        information = np.maximum(1 / posterior - 1 / self._variance[term], 0)
        evidence = (_flat(weights) / posterior) ** 2
        logs = dict(self.log_multipliers)
        variance = self._variance[term]
        _, families, groups, summarised = self._terms
        usual = dict.fromkeys(("level", "effects"), math.log(max(identity, tuning.MIN_IDENTITY)))
        shift = summarised * math.log(self._left_by_dot(weights, variances))
        kinds = Counter(family for family, _ in set(zip(families, groups, strict=True)))
        # A family's only group would just be a second multiplier for the family.
        groups = [group if kinds[family] > 1 else "" for family, group in zip(families, groups, strict=True)]
        for names, spread in ((families, tuning.FAMILY_SPREAD), (groups, tuning.GROUP_SPREAD)):
            labels, owner = np.unique(names, return_inverse=True)
            old = np.array([logs.get(label, 0.0) for label in labels])
            # A multiplier's centre moves by the shift that all of its terms share, and the rest is passed on.
            shared_shift = np.full(len(labels), -np.inf)
            np.maximum.at(shared_shift, owner, shift)
            shift = shift - shared_shift[owner]
            offset = old - [usual.get(label, 0.0) for label in labels] - shared_shift
            step = tuning.PRIOR_DAMPING * _log_step(
                owner[term], offset, spread, variance * information, variance * evidence
            )
            step[labels == ""] = 0
            logs.update(zip(labels.tolist(), (old + step).tolist(), strict=True))
            variance = variance * np.exp(step)[owner[term]]
        return Prior(self._layout, logs, self._terms)

    def _left_by_dot(self, weights: Weights, variances: Weights) -> float:
        """From 1 down to 0, as the dot product turns out to explain more of the log-odds."""
        context, arm = self._layout.context, self._layout.arm
        for column, (kind, _, _) in enumerate(arm.columns):
            if kind == DOT:
                place = 1 + len(context.columns) + column
                square = weights.shared.item(
                    place
                ) ** 2 - tuning.DOT_STANDARD_ERRORS**2 * variances.shared.item(place)
                return 1 / (1 + max(square, 0) * arm.variance.item(column) / tuning.DOT_HALVING_VARIANCE)
        return 1.0


def _log_step(
    owner: Indices, old: Floats, spread: tuple[float, float], information: Floats, evidence: Floats
) -> Floats:
    """How far each log-multiplier is from its posterior mean. `old` is measured from the hyperprior's centre.

    Scaling a weight's prior variance by m gives it the log marginal likelihood
    (m * evidence / (1 + m * information) - log(1 + m * information)) / 2.
    """
    near = old[:, None] + _GRID
    log_density = -0.5 * (near / np.where(near < 0, *spread)) ** 2
    for column, m in enumerate(np.exp(_GRID)):
        widened = 1 + m * information
        log_density[:, column] += np.bincount(owner, m * evidence / widened - np.log(widened), len(old)) / 2
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    step: Floats = (old + density @ _GRID / density.sum(axis=1)).clip(*tuning.LOG_MULTIPLIER_RANGE) - old
    return step


def _flat(weights: Weights) -> Floats:
    return np.concatenate([weights.shared[1:], weights.levels[RETIRED + 1 :], weights.effects[1:].ravel()])


def _terms(layout: Layout) -> _Terms:
    context, arm = layout.context, layout.arm
    embeddings = any(kind == DOT for kind, _, _ in arm.columns)
    shares, arm_shares = _shares(context, embeddings), _shares(arm, embeddings)
    entries: list[tuple[str, float, tuple[str, ...]]]
    # The steps between positions make a random walk in log(1 + position), so neighbours grow more alike.
    entries = [
        (POSITION, math.log1p(1 / int(column[2])), ())
        if column[0] == POSITION
        else ("context", share, column[:2])
        for share, column in zip(shares, context.columns, strict=True)
    ]
    entries += [("arm", share, column[:2]) for share, column in zip(arm_shares, arm.columns, strict=True)]
    entries += [
        ("cross", shares[i] * arm_shares[j], context.columns[i][:2] + arm.columns[j][:2])
        for i, j in layout.crosses.tolist()
    ]
    entries.append(("level", 1.0, ()))
    entries += [("effects", shares[i], context.columns[i][:2]) for i in layout.per_arm.tolist()]
    # How far an embedding describes its arm is learned through the dot product.
    describing = [not (embeddings and kind in (VECTOR, DOT)) for kind, _, _ in arm.columns]
    described = tuning.DESCRIBED_ARM_SHARES if arm.variance[describing].any() else {}
    totals = {family: total * described.get(family, 1) for family, total in tuning.FAMILY_VARIANCES.items()}
    totals[POSITION] = tuning.POSITION_VARIANCE
    names = {key: json.dumps([key[0], *key[1]]) for key in {(family, group) for family, _, group in entries}}
    return _Terms(
        np.array([totals[family] * share for family, share, _ in entries]),
        [family for family, _, _ in entries],
        [names[family, group] for family, _, group in entries],
        np.array([family == "level" or VECTOR in group[::2] for family, _, group in entries]),
    )


def _shares(side: Scaling, embeddings: bool) -> Floats:
    """Each column's share of its family's variance. An embedding counts as one feature in all."""
    kinds = [kind for kind, _, _ in side.columns]
    shares = np.array([tuning.SQUARE_SHARE if SQUARE in kind else 1.0 for kind in kinds])
    if embeddings:
        shares[[VECTOR in kind for kind in kinds]] /= max(
            1.0, side.variance[[k == VECTOR for k in kinds]].sum()
        )
    variance = side.variance * shares
    if count := len(side.landmarks.shares):
        of_sources, own = variance[side.landmarks.sources].sum(), variance[-count:].sum()
        shares[-count:] = tuning.LANDMARK_SHARE * (of_sources + 1e-9) / max(own, tuning.MIN_LANDMARK_VARIANCE)
    # The total is shared among as many features as vary, and the dot product has one of its own.
    shares /= max(1.0, math.fsum(variance[[kind in (NUMBER, VECTOR, CATEGORY) for kind in kinds]]))
    shares[[kind == DOT for kind in kinds]] = 1
    return shares
