"""The model's shape: which products of context and arm columns have weights.

log-odds = shared . (1, context, arm, context x arm) + level[arm id] + effects[arm id] . context
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Indices, Mask
from logucb_core.calibrated.design import Design
from logucb_core.calibrated.scaling import Scaling
from logucb_core.calibrated.vocabulary import OVERFLOW

# Context columns, besides landmarks, that an arm may have effects for. Its cost grows with the cube of this.
_PERSONAL_COLUMNS = 64
# A value that is rarer than this is crossed only once its share of the clicks comes to so many.
# Until then its crosses could teach next to nothing, and they would cost every request time.
_COMMON, _LEAST_CLICKS = 0.02, 20


class Change(NamedTuple):
    """The linear map from one layout's rows to another's."""

    shared: Floats
    """new x = shared @ old x."""
    personal: Floats
    """new personal columns = personal @ old personal columns + shift."""
    shift: Floats


@dataclass(frozen=True, eq=False)
class Layout:
    context: Scaling
    arm: Scaling
    crosses: Indices
    """One (context column, arm column) pair a row."""
    personal: Indices
    """The context columns that arms have their own effects for."""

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

    def design(self, context: Floats, arm: Floats, slots: Indices, seats: Indices) -> Design:
        """A row for each of `arm`'s, from standardised columns. `seats` gives each slot's seat."""
        personal = context if len(self.personal) == context.shape[1] else context.take(self.personal, 1)
        if len(context) != len(slots):
            personal = personal.repeat(len(slots) // len(context), axis=0)
        return Design(self.shared(context, arm), slots, personal, seats.take(slots))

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
        least = min(_COMMON, _LEAST_CLICKS / max(clicks, 1))
        context_map, arm_map = self.context.map_to(context)[1:, 1:] != 0, self.arm.map_to(arm)[1:, 1:] != 0
        held = context_map[:, self.crosses[:, 0]].astype(float) @ arm_map[:, self.crosses[:, 1]].T > 0
        best = _best(np.outer(left, right), held, np.outer(left >= least, right >= least), max_crosses)
        crosses = np.column_stack(np.divmod(best, max(1, len(right))))
        held = context_map[:, self.personal].any(axis=1)
        personal = np.append(_best(left, held, left >= least, _PERSONAL_COLUMNS), landmarks)
        same = np.array_equal(crosses, self.crosses) and np.array_equal(personal, self.personal)
        if same and context is self.context and arm is self.arm:
            return self
        return Layout(context, arm, crosses, personal)

    def change_to(self, other: Layout) -> Change:
        context, arm = self.context.map_to(other.context), self.arm.map_to(other.arm)
        shared = (
            context[np.ix_(other.factors[0], self.factors[0])]
            * arm[np.ix_(other.factors[1], self.factors[1])]
        )
        return Change(
            shared, context[np.ix_(other.personal + 1, self.personal + 1)], context[other.personal + 1, 0]
        )


def _merit(scaling: Scaling) -> Floats:
    """Zero for columns that are not worth crossing: constants, and buckets that mix unrelated values."""
    meaningful = np.array([kind != OVERFLOW for kind, _, _ in scaling.columns], dtype=bool)
    merit: Floats = np.where(meaningful, scaling.variance + 1e-4, 0)
    merit[scaling.constant] = 0
    return merit


def _best(merit: Floats, held: Mask, eligible: Mask, count: int) -> Indices:
    """Holders of a place keep it against all but much better columns, so that places rarely change hands."""
    merit = np.where(held, 4 * merit, merit * eligible).ravel()
    ranked = np.argsort(-merit, kind="stable")[:count]
    return np.sort(ranked[merit[ranked] > 0])
