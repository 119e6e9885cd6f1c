"""The sparse tail: a multiplier on the head's odds for each rare value, alone and paired with each arm.

An entry keeps C, its clicks, and E, the clicks expected without it. Under a gamma prior of mean 1 and
variance v, its multiplier is (1 + v C) / (1 + v E), and the log of that has a variance of v / (1 + v C).
The head in turn counts each impression as many times as the tail multiplied its click rate. So each learns
what the other leaves over, and a late click is one addition to both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from logucb_core.arrays import Floats, Indices, Keys, Mask
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.rows import Rows
from logucb_core.calibrated.encoding.scaling import Scaling
from logucb_core.calibrated.encoding.terms import (
    ARM_ID,
    CONSTANT,
    MAX_FEATURES,
    PADDING,
    TermEncoder,
    Terms,
    plain_arms,
    with_constant,
)
from logucb_core.calibrated.encoding.vocabulary import CATEGORY, Vocabulary
from logucb_core.calibrated.feedback.sparse_table import SparseTable
from logucb_core.calibrated.fitting.click_model import ClickModel
from logucb_core.calibrated.fitting.tail_prior import learned_variances
from logucb_core.features import Event

# As an operand, an array of no dimensions is quicker than a scalar.
_HALF = np.array(32, np.uint64)
_ARM_HALF = np.uint64(2**32 - 1)


class Pairs(NamedTuple):
    """A row for each context term, and a column for each arm term that it is paired with."""

    keys: Keys
    entries: Indices
    groups: Indices
    prior_variances: Floats
    learning: Mask
    """False once the head has weights for the pair. Its multiplier then stays as it is, and still counts."""


@dataclass
class TailTotals:
    """Sums over the impressions that the tail has seen. Expected clicks are in units of `Fit.renewal`."""

    expected: float = 0.0
    expected_by_head: float = 0.0
    context_terms: float = 0.0
    arm_terms: float = 0.0
    """With the last: how many values of wide features an impression had, times its expected clicks."""
    time: float = 0.0
    """The event time at which an event has a weight of one."""
    prior_due: int = 0
    """The event count from which a refit learns the prior variances again."""


@dataclass(eq=False)
class Tail:
    """It is idle, and costs nothing, until a refit finds a feature with more values than the head holds."""

    table: SparseTable = field(default_factory=SparseTable.empty)
    totals: TailTotals = field(default_factory=TailTotals)
    variances: Floats = field(default_factory=lambda: np.zeros(MAX_FEATURES**2))
    """The prior variance of each group, at its context feature * `MAX_FEATURES` + its arm feature."""
    contexts: TermEncoder = field(default_factory=lambda: TermEncoder([], (), {}))
    arms: TermEncoder = field(default_factory=lambda: TermEncoder([], (), {}))
    renewal: float = 1.0
    active: bool = False

    def lifts(self, arm_ids: Sequence[str]) -> Floats:
        """The mean factor by which the tail has raised the head's click rates, for each of these arms."""
        entries = self.table.find(self.arms.arms(arm_ids, None).hashes[:, 0])
        expected, by_head = self.table.sums.take(entries, 0).T
        lifts: Floats = np.divide(expected, by_head, out=np.ones(len(entries)), where=expected * by_head > 0)
        return lifts

    def follow(self, model: ClickModel) -> None:
        """Take from a model what its last refit fixed: which features are wide, and what the head holds."""
        encoder, layout = model.encoder, model.encoder.layout
        if encoder.contexts.wide or encoder.attributes.wide:
            self.active, self.renewal = True, model.fit.renewal
            self.contexts = _term_encoder(self.contexts, encoder.contexts, layout.context, layout.per_arm)
            every = np.arange(len(layout.arm.gain))
            self.arms = _term_encoder(self.arms, encoder.attributes, layout.arm, every)

    def renew(self, model: ClickModel, events: int) -> None:
        """After a refit, `follow` it, and learn the prior variances again if it is time."""
        features, renewal = self._features(), self.renewal
        self.follow(model)
        self._fade(model)
        changed = self._features() != features or self.renewal > tuning.TAIL_PRIOR_RISE * renewal
        if self.active and (changed or events >= self.totals.prior_due):
            table, used = self.table, slice(1, self.table.size)
            clicks, expected = table.sums[used].T
            usual = self._usual_variances(model)
            self.variances = learned_variances(usual, table.groups[used], clicks, expected * self.renewal)
            self.totals.prior_due = events + min(int(tuning.REFIT_GROWTH * events), tuning.TAIL_PRIOR_EVENTS)

    def pairs(self, context: Terms, arm: Terms) -> Pairs:
        """Each part of `arm` has a row for each context term, or one row for all."""
        keys = (context.hashes << _HALF)[:, None] | arm.hashes
        groups = (context.features * MAX_FEATURES)[:, None] + arm.features
        learning = np.logical_not(context.head_shares[:, None] * arm.head_shares)
        return Pairs(keys, self.table.find(keys), groups, self.variances.take(groups), learning)

    def absorb(self, events: Sequence[Event], rows: Rows, head: Floats, model: ClickModel) -> Floats:
        """Learn from events, given their rows and the head's log-odds. Returns the factor on each rate."""
        self._fade(model)
        limit, step = model.settings.max_tail_entries, tuning.TAIL_CHUNK_EVENTS
        if len(events) <= step:
            return self._absorb(events, rows, head, limit)
        parts = [slice(start, start + step) for start in range(0, len(events), step)]
        return np.concatenate([self._absorb(events[p], rows.take(p), head[p], limit) for p in parts])

    def settle(self, events: int, max_entries: int) -> None:
        """Let learning see the sums so far, and make room if the table is over its limit."""
        table = self.table
        table.settle(events)
        if table.size > max_entries:
            clicks, expected = table.sums[: table.size].T
            idle = events - table.last_used[: table.size] + tuning.IDLE_EVENTS
            table.keep((clicks + expected * self.renewal) / idle, int(tuning.KEPT_ENTRY_SHARE * max_entries))

    def discount(self, factor: float, arm_id: str | None = None) -> None:
        """Weigh down the past: all of it, or that of one arm's entries."""
        table, totals = self.table, self.totals
        if arm_id is not None:
            own = self.arms.arms([arm_id], None).hashes.item()
            table.scale(factor, table.keys[: table.size] & _ARM_HALF == own)
            return
        table.scale(factor)
        totals.expected *= factor
        totals.expected_by_head *= factor
        totals.context_terms *= factor
        totals.arm_terms *= factor

    def _absorb(self, events: Sequence[Event], rows: Rows, head: Floats, max_entries: int) -> Floats:
        contexts, ids, arms, *_ = zip(*events, strict=True)
        described = any([features.categorical for features in arms])  # noqa: C419 (faster)
        arm = with_constant(self.arms.arms(ids, arms)) if described else None
        # An entry has a wide feature on one side at least.
        narrow = arm is not None and self.arms.any_wide(arm)
        context, owners = self.contexts.contexts(contexts, narrow=narrow, constant=True)
        pairs = self.pairs(context, arm.take(owners) if arm else plain_arms(ids, owners))
        sums, variance = self.table.settled.take(pairs.entries, 0), pairs.prior_variances
        multipliers = (1 + variance * sums[..., 0]) / (1 + variance * self.renewal * sums[..., 1])

        logs = log_expit([head + np.bincount(owners, np.add.reduce(np.log(multipliers), axis=1)), head])
        rates = np.exp(logs) * (rows.shown / self.renewal)
        each = rates[0].take(owners)
        learning = np.logical_and(pairs.learning, variance)
        added = np.zeros((2, *learning.shape))
        if np.count_nonzero(rows.clicked):
            np.multiply(rows.clicked.take(owners)[:, None], learning, out=added[0])
        np.divide(each[:, None], multipliers, out=added[1], where=learning)
        # The head has each arm's level, so that pair's entry is free to measure the arm's lift.
        constants = (context.features == CONSTANT).nonzero()[0]
        added[:, constants, 0], learning[constants, 0] = rates, True
        self._add(pairs, learning, added, max_entries)

        totals, (expected, by_head) = self.totals, np.add.reduce(rates, axis=1).tolist()
        totals.expected += expected
        totals.expected_by_head += by_head
        totals.context_terms += float(each.dot(self.contexts.wide.take(context.features)))
        if arm:
            totals.arm_terms += float(rates[0] @ self.arms.wide[arm.features].sum(axis=1))
        lifts: Floats = np.minimum(np.maximum(logs[0] - logs[1], -tuning.MAX_LOG_LIFT), tuning.MAX_LOG_LIFT)
        return np.exp(lifts, out=lifts)

    def _add(self, pairs: Pairs, learning: Mask, added: Floats, max_entries: int) -> None:
        table, entries = self.table, pairs.entries
        if len(missing := np.greater(learning, entries).ravel().nonzero()[0]):
            # Entries give way only in `settle`, so until then the table may run over its limit.
            entries.put(missing, table.insert(pairs.keys.take(missing), 2 * max_entries))
        # An entry that has stopped learning is still in use, so it is touched and is not taken for idle.
        used = np.logical_and(entries, np.logical_or(learning, pairs.prior_variances)).ravel().nonzero()[0]
        entries = entries.take(used)
        table.groups[entries] = pairs.groups.take(used)
        table.add(entries, added[0].take(used), added[1].take(used))

    def _fade(self, model: ClickModel) -> None:
        half_life, now = model.data.half_life, model.data.time
        if half_life and now > self.totals.time and self.table.size > 1:
            self.discount(0.5 ** ((now - self.totals.time) / half_life))
        self.totals.time = now

    def _features(self) -> tuple[object, ...]:
        return tuple((side.size, side.wide.tobytes()) for side in (self.contexts, self.arms))

    def _usual_variances(self, model: ClickModel) -> Floats:
        """As in the head, each family of terms has a total, which the values of an impression share."""
        totals, sides = self.totals, (self.contexts, self.arms)
        context_share, arm_share = (
            np.where(side.wide, 1 / max(1.0, terms / totals.expected if totals.expected else 1.0), 1.0)
            * (np.arange(MAX_FEATURES) < side.size)
            for side, terms in zip(sides, (totals.context_terms, totals.arm_terms), strict=True)
        )
        context_share[[CONSTANT, ARM_ID, PADDING]] = 1, 0, 0
        described = model.encoder.attributes.wide or model.encoder.layout.arm.variance.any()
        arm_share[ARM_ID] = tuning.DESCRIBED_ARM_SHARES["effects"] if described else 1
        arm_share[PADDING] = 0
        either_wide = self.contexts.wide[:, None] | self.arms.wide
        usual: Floats = tuning.TAIL_VARIANCE * np.outer(context_share, arm_share) * either_wide
        return usual.ravel()


def _term_encoder(old: TermEncoder, vocabulary: Vocabulary, scaling: Scaling, held: Indices) -> TermEncoder:
    """Entries name their features by index, so the names that `old` has stay first."""
    categories = [(i, column) for i, column in enumerate(scaling.columns) if column[0] == CATEGORY]
    names = dict.fromkeys([*old.names, *sorted(vocabulary.wide), *(name for _, (_, name, _) in categories)])
    in_head = set(held.tolist())
    shares = {
        (name, value): max(scaling.centre.item(i), 1 / tuning.SAMPLE_ROWS)
        for i, (_, name, value) in categories
        if i in in_head or name not in vocabulary.wide
    }
    return TermEncoder(list(names), vocabulary.wide, shares)
