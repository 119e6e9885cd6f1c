"""Everything that decides which columns an event or a candidate has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain, pairwise

import numpy as np

from logucb_core.arrays import Floats, Singles, padded
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.arm_table import ArmTable
from logucb_core.calibrated.encoding.design import Design
from logucb_core.calibrated.encoding.layout import Layout
from logucb_core.calibrated.encoding.positions import positions_of
from logucb_core.calibrated.encoding.rows import Rows
from logucb_core.calibrated.encoding.terms import TermEncoder, Terms, joined_arms, with_constant
from logucb_core.calibrated.encoding.vocabulary import DOT, VECTOR, Vocabulary, dot_products
from logucb_core.features import Arms, Event, Features


@dataclass(kw_only=True, eq=False)
class Encoder:
    """Events change the vocabularies and `arms` in place. Only a refit replaces the rest."""

    contexts: Vocabulary
    attributes: Vocabulary
    """The vocabulary of arms' features."""
    arms: ArmTable = field(default_factory=ArmTable.empty)
    layout: Layout = field(default_factory=Layout.empty)
    last_used: tuple[Floats, Floats] = (np.zeros(0), np.zeros(0))
    """For each context and arm column, the event count at the last refit that found it in use."""
    landmarks_due: int = 0
    """The event count from which a refit may place landmarks again."""

    def copy(self) -> Encoder:
        contexts, attributes = self.contexts.without(set()), self.attributes.without(set())
        return replace(self, contexts=contexts, attributes=attributes, arms=self.arms.copy())

    def rows_of(self, events: Sequence[Event]) -> Rows:
        """The events' rows, with no weight, and without learning from them."""
        contexts, ids, arms, *_ = zip(*events, strict=True)
        arm, nothing = self.with_dots(self.attributes.encode(arms), contexts, arms), np.zeros(len(events))
        context = self.contexts.with_positions(self.contexts.encode(contexts), positions_of(events))
        return Rows(context, arm, self.arms.find(ids, len(ids)), nothing, nothing)

    def with_dots(self, raw: Singles, contexts: Sequence[Features], arms: Sequence[Features]) -> Singles:
        """Write the dot product, if there is a column for it, into the raw values of events' arms."""
        if dot := self.attributes.span(DOT):
            raw[:, dot] = dot_products(
                self.contexts.vectors(contexts), self.attributes.vectors(arms)[:, None]
            )
        return raw

    def add_dot_column(self) -> bool:
        """Vectors of one length usually come from one two-tower model. Says whether the column is new."""
        length = self.contexts.vector_length
        if new := self.attributes.vector_length == length > 1 and not self.attributes.span(DOT):
            self.attributes.add_span(DOT, 1)
        return new

    def with_held_dots(self, parts: Sequence[Rows]) -> list[Rows]:
        """Fill a new dot product column in from the vectors that the rows hold.

        The dot product of two sketches is noisy, so it is shrunk to the mean by the share of entries kept.
        """
        rows = self.widened(Rows.join(parts))
        context, arm = rows.context[:, self.contexts.span(VECTOR)], rows.arm[:, self.attributes.span(VECTOR)]
        if context.shape == arm.shape:
            dots = dot_products(context, arm[:, None]).astype(np.float64)
            kept = arm.shape[1] / self.attributes.vector_length
            rows.arm[:, self.attributes.span(DOT)] = kept * dots + (1 - kept) * dots.mean()
        bounds = accumulate((part.size for part in parts), initial=0)
        return [rows.take(slice(*ends)) for ends in pairwise(bounds)]

    def is_familiar(self, event: Event) -> bool:
        """Whether the last refit had several clicks on this arm, and had seen all of these features."""
        return (
            self.arms.clicks_of(event.arm_id) >= tuning.FAMILIAR_CLICKS
            and self.layout.context.knows(event.context, self.contexts.wide)
            and self.layout.arm.knows(event.arm, self.attributes.wide)
        )

    def widened(self, rows: Rows) -> Rows:
        """The rows with a zero in each column that has arrived since they were encoded."""
        context = padded(rows.context, len(self.contexts.columns), axis=1)
        return rows._replace(context=context, arm=padded(rows.arm, len(self.attributes.columns), axis=1))

    def design(self, rows: Rows) -> Design:
        context, arm = self.layout.context.apply(rows.context), self.layout.arm.apply(rows.arm)
        return self.layout.design(context, arm, rows.arm_indices, self.arms.block_indices)


class ArmCache:
    """Remembers how arms were encoded, as callers offer the same ones again and again. It is not state."""

    def __init__(self) -> None:
        self._vocabulary: Vocabulary | None = None
        self._encoded: dict[Arms, Singles] = {}
        self._term_encoder: TermEncoder | None = None
        self._terms: dict[Arms | tuple[str, ...], Terms] = {}

    def encode(self, vocabulary: Vocabulary, arms: Arms) -> Singles:
        if arms.named is None:
            return vocabulary.encode_vectors(len(arms.ids), arms.vectors)
        if vocabulary is not self._vocabulary:
            self._vocabulary, self._encoded = vocabulary, {}
        raw = self._encoded.get(arms)
        # One vocabulary only ever gains columns, so its width tells whether an entry is current.
        if raw is None or raw.shape[1] != len(vocabulary.columns):
            if len(self._encoded) * len(arms.ids) > tuning.CACHED_CANDIDATES:
                self._encoded.clear()
            raw = self._encoded[arms] = vocabulary.encode_arms(arms)
        return raw

    def terms(self, encoder: TermEncoder, offers: Sequence[Arms]) -> Terms:
        """A row for each of offers with equally many arms: their terms at one width, and then a constant."""
        if len(offers) == 1:
            return self._terms_of(encoder, offers[0])
        if any(arms.named for arms in offers):
            return joined_arms([self._terms_of(encoder, arms) for arms in offers], len(offers[0].ids))
        # Ids alone are quicker to hash together than to remember.
        terms = encoder.arms(list(chain.from_iterable([arms.ids for arms in offers])), None)
        return with_constant(Terms._make(part.reshape(len(offers), -1) for part in terms))

    def _terms_of(self, encoder: TermEncoder, arms: Arms) -> Terms:
        if encoder is not self._term_encoder or len(self._terms) * len(arms.ids) > tuning.CACHED_CANDIDATES:
            self._term_encoder, self._terms = encoder, {}
        key = arms if arms.named else arms.ids
        if (terms := self._terms.get(key)) is None:
            own = encoder.arms(arms.ids, arms.named)
            terms = self._terms[key] = with_constant(Terms._make(part.reshape(1, -1) for part in own))
        return terms
