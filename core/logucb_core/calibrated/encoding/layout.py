"""The model's shape: which products of context and arm columns have weights.

log-odds = shared . (1, context, arm, context x arm) + level[arm id] + effects[arm id] . context

The steps between a list's positions are context columns that have shared weights alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Indices, Mask
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.design import Design
from logucb_core.calibrated.encoding.positions import POSITION
from logucb_core.calibrated.encoding.scaling import Scaling
from logucb_core.calibrated.encoding.vocabulary import DOT, OVERFLOW, VECTOR


class LayoutMap(NamedTuple):
    """The linear map from one layout's rows to another's."""

    shared: Floats
    """new x = shared @ old x."""
    per_arm: Floats
    """new per-arm columns = per_arm @ old per-arm columns + shift."""
    shift: Floats


@dataclass(frozen=True, eq=False)
class Layout:
    context: Scaling
    arm: Scaling
    crosses: Indices
    """One (context column, arm column) pair a row."""
    per_arm: Indices
    """The context columns that interact with the arm's id."""

    @staticmethod
    def empty() -> Layout:
        return Layout(Scaling.empty(), Scaling.empty(), np.zeros((0, 2), np.intp), np.zeros(0, np.intp))

    @cached_property
    def factors(self) -> tuple[Indices, Indices]:
        """Each shared column as a product of an entry of (1, context) and an entry of (1, arm)."""
        contexts, arms = len(self.context.columns), len(self.arm.columns)
        left = np.concatenate([np.arange(1 + contexts), np.zeros(arms, np.intp), self.crosses[:, 0] + 1])
        right = np.concatenate([np.zeros(1 + contexts, np.intp), np.arange(arms) + 1, self.crosses[:, 1] + 1])
        return left, right

    @cached_property
    def width(self) -> int:
        return len(self.factors[0])

    @cached_property
    def position_steps(self) -> Indices:
        """The shared columns of the steps to positions 1, 2, ... Each is its context column plus one."""
        return np.flatnonzero([kind == POSITION for kind, _, _ in self.context.columns]) + 1

    @cached_property
    def crosses_like_entries(self) -> bool:
        """Whether each entry of the context's vector is crossed with the same entry of the arm's."""
        crossed = {(self.context.columns[i], self.arm.columns[j]) for i, j in self.crosses.tolist()}
        entries = [column for column in self.context.columns if column[0] == VECTOR]
        return bool(entries) and all((column, column) in crossed for column in entries)

    def design(self, context: Floats, arm: Floats, arm_indices: Indices, block_indices: Indices) -> Design:
        """A row for each of `arm`'s, from standardised columns. `block_indices` is the arm table's."""
        per_arm = context if len(self.per_arm) == context.shape[1] else context.take(self.per_arm, 1)
        if len(context) != len(arm_indices):
            per_arm = per_arm.repeat(len(arm_indices) // len(context), axis=0)
        return Design(self.shared(context, arm), arm_indices, per_arm, block_indices.take(arm_indices))

    def shared(self, context: Floats, arm: Floats) -> Floats:
        """The shared columns, for each row of `arm`. Each context covers an equal run of those rows."""
        count, first_arm = len(context), 1 + context.shape[1]
        first_cross = first_arm + arm.shape[1]
        x = np.empty((len(arm), self.width))
        x[:, 0] = 1
        x[:, first_arm:first_cross] = arm
        if context.size:
            runs = x.reshape(count, -1, self.width)
            runs[:, :, 1:first_arm] = context[:, None]
            if len(self.crosses):
                left, right = context.take(self.crosses[:, 0], 1), arm.take(self.crosses[:, 1], 1)
                np.multiply(
                    left[:, None], right.reshape(count, -1, len(self.crosses)), out=runs[:, :, first_cross:]
                )
        return x

    def rebuilt(self, context: Scaling, arm: Scaling, max_crosses: int, clicks: float) -> Layout:
        """The layout for new scalings. Where there is no room for all, the columns that vary most win."""
        left, right = _merit(context), _merit(arm)
        plain = len(left) - len(context.landmarks.shares)
        landmarks, left[plain:] = np.arange(plain, len(left)), 0
        least = min(tuning.COMMON_SHARE, tuning.CROSS_CLICKS / max(clicks, 1))
        context_map, arm_map = self.context.map_to(context)[1:, 1:] != 0, self.arm.map_to(arm)[1:, 1:] != 0
        held = context_map[:, self.crosses[:, 0]].astype(float) @ arm_map[:, self.crosses[:, 1]].T > 0
        merit = np.outer(left, right) * _worth_crossing(context, arm, held, max_crosses)
        best = _best(merit, held, np.outer(left >= least, right >= least), max_crosses)
        crosses = np.column_stack(np.divmod(best, max(1, len(right))))
        held = context_map[:, self.per_arm].any(axis=1)
        per_arm = np.append(_best(left, held, left >= least, tuning.PER_ARM_COLUMNS), landmarks)
        same = np.array_equal(crosses, self.crosses) and np.array_equal(per_arm, self.per_arm)
        if same and context is self.context and arm is self.arm:
            return self
        return Layout(context, arm, crosses, per_arm)

    def change_to(self, other: Layout) -> LayoutMap:
        context, arm = self.context.map_to(other.context), self.arm.map_to(other.arm)
        shared = (
            context[np.ix_(other.factors[0], self.factors[0])]
            * arm[np.ix_(other.factors[1], self.factors[1])]
        )
        return LayoutMap(
            shared, context[np.ix_(other.per_arm + 1, self.per_arm + 1)], context[other.per_arm + 1, 0]
        )


def _merit(scaling: Scaling) -> Floats:
    """Zero for columns that are not worth crossing: constants, positions, and buckets of unrelated values."""
    meaningful = np.array([kind not in (OVERFLOW, POSITION) for kind, _, _ in scaling.columns], dtype=bool)
    merit: Floats = np.where(meaningful, scaling.variance + 1e-4, 0)
    merit[scaling.constant] = 0
    return merit


def _worth_crossing(context: Scaling, arm: Scaling, held: Mask, max_crosses: int) -> Mask:
    """Rare clicks cannot teach every product of two embeddings' entries, so only those of like entries count.

    Products that already have weights stay.
    """
    left, right = (np.array([column[0] for column in side.columns], dtype=str) for side in (context, arm))
    worth = np.ones(held.shape, bool)
    if DOT in right:
        rows, columns = np.flatnonzero(left == VECTOR), np.flatnonzero(right == VECTOR)
        worth[np.ix_(rows, right == DOT)] = False
        if len(rows) * len(columns) > max_crosses:
            worth[np.ix_(rows, columns)] = np.eye(len(rows), len(columns), dtype=bool)
    return worth | held


def _best(merit: Floats, held: Mask, eligible: Mask, count: int) -> Indices:
    """The `count` columns of most merit. Those already `held` are favoured, so the choice seldom changes."""
    merit = np.where(held, tuning.HELD_COLUMN_ADVANTAGE * merit, merit * eligible).ravel()
    ranked = np.argsort(-merit, kind="stable")[:count]
    return np.sort(ranked[merit[ranked] > 0])
