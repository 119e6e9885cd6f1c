"""bayesianbandits' logit GLM, plain or with empirical Bayes, under Thompson sampling or UCB."""

from __future__ import annotations

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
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


class QuickBayesian(Bayesian):
    """The same learner at less cost, for requests that repeat.

    Equal examples are merged into one with a weight, and arrays are not validated again. When each arm has
    its own model, only the candidates' are kept up, so arms may come and go.
    """

    def choose(self, offer: Offer, rng: np.random.Generator) -> tuple[Indices, Sequence[Any]]:
        firsts, kinds = distinct(offer)
        rows, arms = design(offer.table, firsts, *self._columns), offer.table.arm_numbers[firsts]
        separate = self._columns[0] == "separate"
        numbers = arms if separate else np.zeros_like(arms)
        rows = np.broadcast_to(rows, (*arms.shape, rows.shape[2]))
        live = np.unique(numbers)
        self._live, places = live.tolist(), live.searchsorted(numbers)
        means, roots = self._stacked(rows.shape[2])
        centres = (rows * means[places]).sum(axis=2)
        spreads = (rows[:, :, None] @ roots[places])[:, :, 0] if separate else rows @ roots[0]
        if self._deviations is None:
            noise = rng.standard_normal((len(kinds), *means.shape))
            noise = noise[np.arange(len(kinds))[:, None], places[kinds]]
            scores = centres[kinds] + (spreads[kinds] * noise).sum(axis=2)
        else:
            scores = (centres + self._deviations * np.linalg.norm(spreads, axis=2))[kinds]
        indices = highest(scores, rng)
        shown = cache(lambda kind, index: (int(numbers[kind, index]), rows[kind, index].tobytes()))
        return indices, list(map(shown, kinds.tolist(), indices.tolist()))

    def update(self, examples: Sequence[tuple[int, Any]], clicks: Sequence[bool]) -> None:
        merged = defaultdict(list)
        for ((number, row), click), count in Counter(zip(examples, clicks, strict=True)).items():
            merged[number].append((np.frombuffer(row), float(click), float(count)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            for number in {*merged, *(self._live if self._forgetting else ())}:
                model = self._models[number]
                if self._forgetting:
                    model.decay(self._forgetting, steps=len(examples))
                if number in merged:
                    plain = type(model) is BayesianGLM and hasattr(model, "coef_")
                    fit = model._fit_helper if plain else model.partial_fit
                    fit(*map(np.array, zip(*merged[number], strict=True)))

    def _stacked(self, columns: int) -> tuple[Floats, Floats]:
        """What `_posterior` gives, for all the candidates' models at once."""
        posteriors = [
            (model.coef_, model.cov_inv_)
            if hasattr(model, "coef_")
            else (np.zeros(columns), model.alpha * np.eye(columns))
            for model in map(self._models.__getitem__, self._live)
        ]
        means, precisions = map(np.array, zip(*posteriors, strict=True))
        # The library keeps only the upper triangle, and numpy reads only the lower.
        factors = np.linalg.cholesky(precisions.transpose(0, 2, 1))
        return means, np.array([dtrtri(lower.T)[0] for lower in factors])
