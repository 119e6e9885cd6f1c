"""The candidates of many requests, and the cheapest order in which to score them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Indices
from logucb_core.calibrated.design import Design
from logucb_core.calibrated.layout import Layout
from logucb_core.calibrated.posterior import Whitened

Predict = Callable[[Design], tuple[Floats, Whitened]]

# Candidates are scored in blocks of about this many cells, which stay in the processor's cache.
_CELLS = 32_000
_LEAST_ROWS = 200


class Offered(NamedTuple):
    """Standardised columns. When every request has the same arms, `arm` and `slots` hold them just once."""

    layout: Layout
    context: Floats
    """A row for each request."""
    arm: Floats
    slots: Indices
    seats: Indices
    """Each slot's seat."""
    size: int
    """How many candidates each request has."""

    def design(self) -> Design:
        """A row for each candidate, in order."""
        if len(self.slots) == len(self.context) * self.size:
            return self.layout.design(self.context, self.arm, self.slots, self.seats)
        return self._design_of(np.arange(len(self.context) * self.size))

    def moments(self, predict: Predict) -> tuple[Floats, Floats]:
        """The log-odds, a row a request and a column a candidate, and a stack of their variance's parts."""
        requests, columns = self.context.shape
        if requests == 1:
            log_odds, whitened = predict(self.design())
            return log_odds[None], whitened.variance_parts()[:, None]
        if len(self.slots) == self.size and requests > 1.5 * (1 + columns):
            return self._by_corners(predict)
        means, parts = np.empty(requests * self.size), np.empty((3, requests * self.size))
        for rows, design in self._blocks():
            means[rows], whitened = predict(design)
            parts[:, rows] = whitened.variance_parts()
        return means.reshape(requests, -1), parts.reshape(3, requests, -1)

    def _blocks(self) -> Iterator[tuple[Indices | slice, Design]]:
        count, k = len(self.context) * self.size, len(self.layout.personal)
        step = max(_LEAST_ROWS, _CELLS // (k + self.layout.width))
        if not self.context.size and len(self.slots) == count:
            for start in range(0, count, step):
                run = slice(start, start + step)
                yield run, self.layout.design(self.context[:1], self.arm[run], self.slots[run], self.seats)
            return
        # With each arm's rows together, its effects are read once.
        order = np.resize(self.seats.take(self.slots), count).argsort(kind="stable")
        for start in range(0, count, step):
            yield order[start : start + step], self._design_of(order[start : start + step])

    def _by_corners(self, predict: Predict) -> tuple[Floats, Floats]:
        """For one arm, a row is affine in the context. So score zero and each unit context, and mix those."""
        columns = self.context.shape[1]
        corners = self._replace(context=np.eye(1 + columns, columns, -1))
        by_arm = np.arange((1 + columns) * self.size).reshape(-1, self.size).T
        log_odds, whitened = predict(corners._design_of(by_arm.ravel()))
        mix = np.column_stack([1 - self.context.sum(axis=1), self.context])
        parts = np.vecdot(mix @ whitened.covariance_parts(self.size), mix)
        return mix @ log_odds.reshape(self.size, -1).T, np.abs(parts.mT, order="C")

    def _design_of(self, candidates: Indices) -> Design:
        arms = candidates % len(self.slots)
        context = self.context.take(candidates // self.size, 0)
        return self.layout.design(context, self.arm.take(arms, 0), self.slots.take(arms), self.seats)
