"""Samples decisions for evaluating policies later: by export, by challengers and in shadow mode."""

import random
from collections.abc import Sequence

from logucb.engine.choices import Choice
from logucb.store import entries, ids
from logucb.store.excerpts import DOUBLE, Excerpt, StoredArms, StoredDecision
from logucb.store.model_store import Evidence, ModelStore
from logucb.store.sampling import Sampler
from logucb.store.scorecards import pack_row
from logucb.wire.features import SINGLE, is_version_2
from logucb.wire.values import Candidates

# About what a decision takes in an excerpt, without its features.
_DECISION_BYTES, _PLACEMENT_BYTES = 64, 16
# Registered arms make requests far larger than they were on the wire, and one write must stay quick.
_MAX_EXCERPT_BYTES = 32 << 20
# From one placement's offset to the next one's.
_STEP = entries.LIST_HEADER.size


class _Sample:
    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self.excerpt = Excerpt()
        self.size = 0
        self.version = 1
        self._places: dict[Candidates, int] = {}
        self._value_places: dict[bytes, int] = {}

    def draw(self, choices: Sequence[Choice], now: float) -> list[StoredDecision]:
        """Add a random share of the choices, and return what was added."""
        rate, drawn = self._rate(now), []
        for choice in choices if rate else ():
            if random.random() < rate:
                drawn.append(self._store(choice, now, 1 / rate))
                rate = self._rate(now)
        self.excerpt.decisions += drawn
        return drawn

    def close(self, now: float) -> bytes:
        self.sampler.charge(self.size, now)
        return self.excerpt.to_bytes(self.version)

    def _rate(self, now: float) -> float:
        rate = self.sampler.rate(now, self.size)
        return rate * 0.5 ** (max(self.size - _MAX_EXCERPT_BYTES, 0) >> 20)

    def _store(self, choice: Choice, now: float, weight: float) -> StoredDecision:
        selection, decision, offer = choice.selection, choice.decisions[0], choice.offer
        lists = self.excerpt.arms
        place = self._places.setdefault(offer.candidates, len(lists))
        if place == len(lists):
            lists.append(_stored_arms(offer.candidates))
            self.size += lists[-1].size
            if any(map(is_version_2, offer.candidates.arms.named or ())):
                self.version = max(self.version, 2)
        self.size += _DECISION_BYTES + len(selection.context_blob)
        assert choice.ticket
        offset, expiry_ms = ids.locate(choice.ticket)
        context, own = selection.context_blob, (decision.index, decision.probability)
        item = StoredDecision(
            offset, now, expiry_ms, context, place, *own, None, None, selection.deferred, weight
        )
        if offer.served:
            item.shown, item.probability = offer.served[0], selection.served[0].probability
            item.choice, item.choice_probability = own
        if offer.values is not None:
            item.values = self._place_of(offer.values.astype(DOUBLE, copy=False).tobytes())
        if len(choice.shown) > 1:
            self._add_later_positions(item, choice)
        return item

    def _place_of(self, values: bytes) -> int:
        place = self._value_places.setdefault(values, len(self.excerpt.values))
        if place == len(self.excerpt.values):
            self.excerpt.values.append(values)
            self.size += len(values)
        return place

    def _add_later_positions(self, item: StoredDecision, choice: Choice) -> None:
        later = choice.decisions[1 : len(choice.shown)]
        chances = [decision.probability for decision in later]
        item.later_shown, item.later_probabilities = choice.shown[1:], chances
        if served := choice.selection.served:
            item.later_probabilities = [arm.probability for arm in served[1:]]
            item.later_choices = [decision.index for decision in later]
            item.later_choice_probabilities = chances
        self.size += _PLACEMENT_BYTES * len(later) * (2 if served else 1)


class EvidenceCollector:
    """Builds one group's `Evidence`. It costs a random number for each choice, and a copy of those drawn."""

    def __init__(self, store: ModelStore) -> None:
        self._store = store
        self._decisions = self._logged = 0
        self._log = _Sample(store.log_sampler)
        self._feed = _Sample(store.feed_sampler) if store.config.challengers else None
        self._scorecard: list[bytes] = []

    @property
    def size(self) -> int:
        """About how many bytes the excerpts take."""
        return self._log.size + (self._feed.size if self._feed else 0)

    def add(self, choices: Sequence[Choice], payload: bytearray, now: float) -> None:
        """Sample choices that are in the payload, and set the LOGGED flag there on those that are logged."""
        choices = [choice for choice in choices if choice.ticket]
        self._decisions += sum([len(choice.shown) for choice in choices])
        for logged in self._log.draw(choices, now):
            self._logged += (count := logged.positions)
            for offset in range(logged.offset, logged.offset + count * _STEP, _STEP):
                payload[offset] |= entries.LOGGED
        if self._feed:
            self._feed.draw(choices, now)
        for sample in filter(None, (self._log, self._feed)):
            sample.version = max(sample.version, payload[0])
        for choice in choices:
            if choice.offer.served and choice.ticket:
                offset, _ = ids.locate(choice.ticket)
                for position, arm in enumerate(choice.selection.served):
                    chance = choice.decisions[position].probabilities.item(choice.shown[position])
                    self._scorecard.append(pack_row(offset + position * _STEP, chance, arm.probability))

    def evidence(self) -> Evidence:
        """Call it once, when the group is about to be written."""
        now = self._store.now()
        log, feed = self._log.close(now), self._feed.close(now) if self._feed else b""
        return Evidence(self._decisions, self._logged, log, feed, b"".join(self._scorecard))


def _stored_arms(candidates: Candidates) -> StoredArms:
    arms, blobs = candidates.arms, candidates.blobs
    if blobs is not None:
        return StoredArms(arms.ids, blobs if any(blobs) else (), b"")
    assert arms.vectors is not None
    return StoredArms(arms.ids, (), arms.vectors.astype(SINGLE, copy=False).tobytes())
