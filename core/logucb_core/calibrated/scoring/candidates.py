"""The candidates of many requests, and the cheapest order in which to score them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Indices, Singles
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.design import Design
from logucb_core.calibrated.encoding.encoder import Encoder
from logucb_core.calibrated.encoding.layout import Layout
from logucb_core.calibrated.encoding.vocabulary import DOT, Vocabulary, dot_products
from logucb_core.calibrated.fitting.posterior import Whitened
from logucb_core.features import Arms, Request

Predict = Callable[[Design], tuple[Floats, Whitened]]
EncodeArms = Callable[[Vocabulary, Arms], Singles]

_PRODUCTS_AT_ONCE = 1 << 18
_upper_triangle = lru_cache(maxsize=16)(np.triu_indices)


class CandidateBatch(NamedTuple):
    """Standardised columns. If all requests have the same arms, `arm` and `arm_indices` hold them once."""

    layout: Layout
    context: Floats
    """A row for each request."""
    arm: Floats
    arm_indices: Indices
    block_indices: Indices
    """The block of each arm index."""
    size: int
    """How many candidates each request has."""

    @staticmethod
    def of(
        encoder: Encoder, requests: Sequence[Request], encode_arms: EncodeArms = Vocabulary.encode_arms
    ) -> CandidateBatch:
        """The candidates of requests that all have the same number of them."""
        layout, attributes, table = encoder.layout, encoder.attributes, encoder.arms
        contexts, offers = zip(*requests, strict=True)
        context, first = layout.context.apply(encoder.contexts.encode(contexts)), offers[0]
        size, distinct = len(first.ids), set(offers)
        dot = attributes.span(DOT)
        if len(distinct) == 1 and not dot:
            raw, indices = encode_arms(attributes, first), table.find(first.ids, size)
            return CandidateBatch(layout, context, layout.arm.apply(raw), indices, table.block_indices, size)
        ids, vectors = [arms.ids for arms in offers], [arms.vectors for arms in offers if arms.named is None]
        if ids.count(first.ids) == len(ids):
            indices = np.tile(table.find(first.ids, size), len(ids))
        else:
            indices = table.find(chain.from_iterable(ids), size * len(ids))
        matrices = [matrix for matrix in vectors if matrix is not None]
        if attributes.vector_length and len(matrices) == len(offers):
            raw = attributes.encode_vectors(len(indices), np.concatenate(matrices))
        else:
            raw = np.concatenate([encode_arms(attributes, arms) for arms in offers])
        if dot:
            absent = np.zeros((size, attributes.vector_length), np.float32)
            whole = np.array([absent if arms.vectors is None else arms.vectors for arms in offers])
            raw[:, dot] = dot_products(encoder.contexts.vectors(contexts), whole).reshape(-1, 1)
        return CandidateBatch(layout, context, layout.arm.apply(raw), indices, table.block_indices, size)

    def design(self) -> Design:
        """A row for each candidate, in order."""
        if len(self.arm_indices) == len(self.context) * self.size:
            return self.layout.design(self.context, self.arm, self.arm_indices, self.block_indices)
        return self._design_of(np.arange(len(self.context) * self.size))

    def moments(self, predict: Predict) -> tuple[Floats, Floats]:
        """The log-odds, a row a request and a column a candidate, and a stack of their variance's parts."""
        requests, columns = self.context.shape
        if requests == 1:
            log_odds, whitened = predict(self.design())
            return log_odds[None], whitened.variance_parts()[:, None]
        columns -= len(self.layout.position_steps)
        if len(self.arm_indices) == self.size and requests > tuning.BASIS_REQUESTS * (1 + columns):
            return self._by_basis(predict)
        means, parts = np.empty(requests * self.size), np.empty((3, requests * self.size))
        for rows, design in self._chunks():
            means[rows], whitened = predict(design)
            parts[:, rows] = whitened.variance_parts()
        return means.reshape(requests, -1), parts.reshape(3, requests, -1)

    def _chunks(self) -> Iterator[tuple[Indices | slice, Design]]:
        count, k = len(self.context) * self.size, len(self.layout.per_arm)
        step = max(tuning.SCORE_MIN_ROWS, tuning.SCORE_CELLS // (k + self.layout.width))
        if not self.context.size and len(self.arm_indices) == count:
            for start in range(0, count, step):
                run = slice(start, start + step)
                arm, indices = self.arm[run], self.arm_indices[run]
                yield run, self.layout.design(self.context[:1], arm, indices, self.block_indices)
            return
        if not k and len(self.arm_indices) == count and self.size <= step:
            # No arm has effects, as when the context is a list's position alone, so the order can stay.
            requests = step // self.size
            for start in range(0, len(self.context), requests):
                run = slice(start * self.size, (start + requests) * self.size)
                context, indices = self.context[start : start + requests], self.arm_indices[run]
                yield run, self.layout.design(context, self.arm[run], indices, self.block_indices)
            return
        # With each arm's rows together, its effects are read once.
        order = np.resize(self.block_indices.take(self.arm_indices), count).argsort(kind="stable")
        for start in range(0, count, step):
            yield order[start : start + step], self._design_of(order[start : start + step])

    def _by_basis(self, predict: Predict) -> tuple[Floats, Floats]:
        """For one arm, a row is affine in the context. So score zero and each unit context, and mix those."""
        context, steps = self.context, self.layout.position_steps - 1
        columns = context.shape[1] - len(steps)
        units = np.eye(1 + columns, columns, -1)
        if len(steps):
            # All requests are at the first position, so its columns need no unit context.
            units = np.insert(units, steps - np.arange(len(steps)), context[0, steps], axis=1)
            context = np.delete(context, steps, axis=1)
        basis = self._replace(context=units)
        by_arm = np.arange((1 + columns) * self.size).reshape(-1, self.size).T
        log_odds, whitened = predict(basis._design_of(by_arm.ravel()))
        mix = np.column_stack([1 - context.sum(axis=1), context])
        parts = _quadratic_forms(whitened.covariance_parts(self.size), mix)
        return mix @ log_odds.reshape(self.size, -1).T, np.abs(parts.swapaxes(-1, -2), order="C")

    def _design_of(self, candidates: Indices) -> Design:
        arms = candidates % len(self.arm_indices)
        context = self.context.take(candidates // self.size, 0)
        arm, indices = self.arm.take(arms, 0), self.arm_indices.take(arms)
        return self.layout.design(context, arm, indices, self.block_indices)


def _quadratic_forms(matrices: Floats, rows: Floats) -> Floats:
    """x' M x for each symmetric matrix of a stack and each row x, as one product over the upper triangles."""
    size = rows.shape[1]
    left, right = _upper_triangle(size)
    triangles = matrices.reshape(-1, size * size).take(left * size + right, 1)
    triangles *= np.where(left == right, 1.0, 2.0)
    forms, step = np.empty((len(triangles), len(rows))), max(1, _PRODUCTS_AT_ONCE // len(left))
    for start in range(0, len(rows), step):
        columns = rows[start : start + step].T.copy()
        products = columns.take(left, 0)
        products *= columns.take(right, 0)
        forms[:, start : start + step] = triangles @ products
    return forms.reshape(*matrices.shape[:-2], len(rows))


def distinct_requests(requests: Sequence[Request]) -> tuple[Sequence[Request], list[int] | None]:
    """The requests less repeats of the very same objects, and each one's place among those, if any repeat."""
    if len({arms for _, arms in requests}) == len(requests):
        return requests, None
    seen: dict[tuple[int, int], int] = {}
    places = [seen.setdefault((id(context), id(arms)), len(seen)) for context, arms in requests]
    if len(seen) == len(requests):
        return requests, None
    return list(dict(zip(places, requests, strict=True)).values()), places
