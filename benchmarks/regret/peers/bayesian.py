"""bayesianbandits' logit GLM, plain or with empirical Bayes, under Thompson sampling or UCB."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from bayesianbandits import BayesianGLM, EmpiricalBayesGLM, LaplaceApproximator, StabilizedForgetting
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning

from benchmarks.regret.peers.columns import design, highest, shown_rows
from benchmarks.regret.peers.joining import distinct
from logucb_core.arrays import Floats, Indices
from logucb_core.simulation import Offer, World


class Bayesian:
    """The library fits the posterior, and its two policies are applied to that posterior a batch at a time.

    Thompson sampling draws afresh for each round. UCB takes the exact quantile, `deviations` above the mean,
    which the library's own policy estimates from 1,000 draws. `half_life` is in rounds.
    """

    def __init__(
        self,
        world: World,
        model: str,
        layout: str,
        alpha: float,
        intercept: float,
        deviations: float | None = None,
        half_life: float | None = None,
    ) -> None:
        kind = {"glm": BayesianGLM, "empirical-bayes": EmpiricalBayesGLM}[model]
        count = world.arm_count if layout == "separate" else 1
        self._models = [kind(alpha, approximator=LaplaceApproximator(n_iter=25)) for _ in range(count)]
        self._columns = layout, world.arm_count, intercept
        self._deviations = deviations
        self._forgetting = half_life and StabilizedForgetting(0.5 ** (1 / half_life))
        self._posteriors: dict[int, tuple[Floats, Floats]] = {}

    def choose(self, offer: Offer, rng: np.random.Generator) -> tuple[Indices, Sequence[Any]]:
        firsts, kinds = distinct(offer)
        rows = design(offer.table, firsts, *self._columns)
        scores = []
        for number in range(len(self._models)):
            mean, root = self._posterior(number, rows.shape[2])
            if self._deviations is None:
                draws = mean + rng.standard_normal((len(kinds), len(mean))) @ root.T
                scores.append((rows[kinds] @ draws[..., None])[..., 0])
            else:
                spread = np.linalg.norm(rows.reshape(-1, len(mean)) @ root, axis=1).reshape(rows.shape[:2])
                scores.append((rows @ mean + self._deviations * spread)[kinds])
        indices = highest(np.concatenate(scores, axis=1), rng)
        return indices, shown_rows(rows, kinds, indices, self._columns[0])

    def update(self, examples: Sequence[tuple[int, Floats]], clicks: Sequence[bool]) -> None:
        numbers, rows = (np.array(column) for column in zip(*examples, strict=True))
        labels = np.array(clicks, dtype=float)
        with warnings.catch_warnings(), config_context(assume_finite=True):
            warnings.simplefilter("ignore", ConvergenceWarning)
            for number, model in enumerate(self._models):
                if self._forgetting:
                    model.decay(self._forgetting, steps=len(examples))
                own = numbers == number
                if own.any():
                    model.partial_fit(rows[own], labels[own])
                if self._forgetting or own.any():
                    self._posteriors.pop(number, None)

    def _posterior(self, number: int, columns: int) -> tuple[Floats, Floats]:
        """The mean, and a root R of the covariance R R'."""
        if number not in self._posteriors:
            model = self._models[number]
            if hasattr(model, "coef_"):
                self._posteriors[number] = model.coef_, dtrtri(cholesky(model.cov_inv_))[0]
            else:
                self._posteriors[number] = np.zeros(columns), np.eye(columns) / np.sqrt(model.alpha)
        return self._posteriors[number]
