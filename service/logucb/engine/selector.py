"""Answers a batch of selections: catch up with the store, choose, record, and sign the ids."""

import math
import os
from collections.abc import Sequence
from functools import partial

import numpy as np

from logucb.engine import waiting
from logucb.engine.catalog import Catalog
from logucb.engine.choices import Choice, Question, decide
from logucb.engine.circuit_breaker import CircuitBreaker
from logucb.engine.errors import PreconditionError, ReplacedError
from logucb.engine.meter import Meter
from logucb.engine.micro_batcher import MicroBatcher
from logucb.engine.offers import Offer, Offers
from logucb.engine.recorder import Group, Recorder, WriteStatus, split_into_writes
from logucb.replica.follower import Follower
from logucb.replica.model_thread import short_job_factor
from logucb.store import ids
from logucb.store.idempotency import StoredAnswer
from logucb.wire import limits
from logucb.wire.responses import decode_answer
from logucb.wire.values import Answer, Candidates, Selection
from logucb_core import Decision, InputError
from logucb_core.theory.inputs import check_choice
from logucb_core.vector_lengths import VectorLengths

Result = Answer | Exception

# Scoring this many plain candidates takes at most about 20 ms, and usually under one.
_FEW_CANDIDATES = 1000
# So many bytes of named features, or of a matrix, cost about as much as one more candidate.
_NAMED_BYTES, _MATRIX_BYTES = 64, 1024
# A context of this many bytes about doubles the cost of each candidate, as its values are crossed with arms.
_CONTEXT_BYTES = 256
# Ranking, recording and signing one more position costs about as much as this many candidates.
_PLACEMENT_COST = 2
# Signing this many answers takes about a millisecond.
_FEW_ANSWERS = 256


class Selector(MicroBatcher[Selection, Answer]):
    """Callers wait at most `budget` seconds for each trip to the store, and not at all while one is overdue.

    They are then answered from the last model with recorded = false, and their decisions are still written if
    the store turns out to be only slow.
    """

    def __init__(
        self, follower: Follower, catalog: Catalog, meter: Meter, budget: float, rng: np.random.Generator
    ) -> None:
        super().__init__()
        self.recorder = Recorder(follower, meter)
        self._follower = follower
        self._offers = Offers(catalog)
        self._meter = meter
        self._breaker = CircuitBreaker(meter, budget, follower.thread)
        self._rng = rng
        self._store_failed = False

    async def _prepare(self, arrived: float) -> float:
        follower, allowed = self._follower, self._follower.store.config.max_staleness
        self._store_failed = False
        if follower.fresh_as_of + allowed < arrived:
            if self._breaker.is_open:
                return math.inf
            read = waiting.start(follower.catch_up(arrived - allowed))
            if not await self._breaker.in_time(read):
                return math.inf
            if error := read.exception():
                self._meter.fault(error)
                self._store_failed = True
                return math.inf
        return follower.fresh_as_of + allowed

    async def _process(self, items: Sequence[Selection]) -> Sequence[Result]:
        thread, long, store = self._follower.thread, self._is_long(items), self._follower.store
        if store.superseded:
            raise ReplacedError(store.config.name)
        # The reply to a write that was refused has the lengths that are fixed, so a second try knows them.
        for _ in range(3):
            results: dict[int, Result] = {}
            parts, lengths = await thread.run(partial(self._decide, items, results, long), long=long)
            group, status = await self._store(parts[0], lengths, long)
            if status is not WriteStatus.LENGTHS_DIFFER:
                break
        for index, choices in enumerate(parts):
            if index:
                group, status = await self._store(choices, lengths, long)
            stored = group if status is WriteStatus.STORED else None
            if store.superseded and not stored:
                results.update((choice.index, ReplacedError(store.config.name)) for choice in choices)
                continue
            sign = partial(self._sign, choices, stored, results)
            slow = sum([len(choice.shown) for choice in choices]) > _FEW_ANSWERS * short_job_factor() or (
                long and stored and stored.first_answers
            )
            made, unrecorded, repeats = await thread.run(sign) if slow else sign()
            self._meter.chose(made, unrecorded)
            if repeats:
                self._meter.count("duplicate_requests_total", repeats)
        return [results[index] for index in range(len(items))]

    async def _store(
        self, choices: Sequence[Choice], lengths: VectorLengths, long: bool
    ) -> tuple[Group | None, WriteStatus]:
        if not choices or self._store_failed:
            return None, WriteStatus.FAILED
        try:
            group = await self._follower.thread.run(lambda: self._record(choices, lengths), long=long)
        finally:
            self.recorder.write_soon()
        if not self._breaker.is_open and await self._breaker.in_time(group.status):
            return group, group.status.result()
        return group, WriteStatus.FAILED

    def _is_long(self, selections: Sequence[Selection]) -> bool:
        """Whether choosing for these could hold the event loop for more than a few milliseconds."""
        replica, cost, known, own = self._follower.replica, 0.0, None, 0
        limit = _FEW_CANDIDATES * short_job_factor()
        for selection in selections:
            given = selection.candidates
            count = len(given.arms.ids) if given else len(replica.arms)
            cost += count * (1 + len(selection.context_blob) / _CONTEXT_BYTES)
            if positions := selection.positions:
                cost += positions * (_PLACEMENT_COST + count / limits.POSITIONS)
            if given and given.arms.vectors is not None:
                cost += given.arms.vectors.nbytes / _MATRIX_BYTES
            else:
                if given is not known:
                    known, own = given, sum(map(len, given.blobs or ())) if given else 0
                cost += (own or count * replica.largest_arm) / _NAMED_BYTES
            if cost > limit:
                return True
        return False

    def _decide(
        self, selections: Sequence[Selection], results: dict[int, Result], long: bool
    ) -> tuple[list[Sequence[Choice]], VectorLengths]:
        """The choices, in one part for each write, and their vector lengths, which the first write fixes."""
        choices, lengths = self._choose(selections, results)
        return split_into_writes(choices) if long else [choices], lengths

    def _choose(
        self, selections: Sequence[Selection], results: dict[int, Result]
    ) -> tuple[list[Choice], VectorLengths]:
        """Give every selection a result. Returns the choices that are to be recorded, and their lengths."""
        bandit, lengths = self._follower.replica.bandit, self._follower.lengths
        questions, theory = [], bandit.settings.theory
        recorded, accepted = VectorLengths(), set()
        # Requests that give nothing but the same candidates get the same offer.
        plain: dict[Candidates | None, Offer] = {}
        # Dry runs come last, so that their vector lengths bind no other request.
        for index, selection in sorted(enumerate(selections), key=lambda pair: pair[1].dry_run):
            try:
                if selection.values is not None or selection.excluded or selection.served:
                    offer = self._offers.of(selection)
                elif selection.candidates in plain:
                    offer = plain[selection.candidates]
                else:
                    offer = plain[selection.candidates] = self._offers.of(selection)
                if theory:
                    check_choice(selection.positions, offer.values is not None)
                context, arms = request = bandit.read((selection.context, offer.candidates.arms))
                # Outside theory mode, only its vectors' lengths can make a request unfit.
                shape = getattr(context.vector, "shape", None), getattr(arms.vectors, "shape", None)
                if theory or shape not in accepted:
                    try:
                        bandit.check(request)
                    finally:
                        # The store's lengths have the last word, but the bandit notes a list that varies.
                        fitted = lengths.fit(request)
                    lengths, recorded = fitted, recorded if selection.dry_run else recorded.fit(request)
                    accepted.add(shape)
            except (InputError, PreconditionError) as error:
                results[index] = error
            else:
                questions.append(Question(index, selection, offer, request))
        choices = decide(bandit, questions, self._rng)
        for choice in choices:
            results[choice.index] = choice.answer
        return [choice for choice in choices if not choice.selection.dry_run], recorded

    def _record(self, choices: Sequence[Choice], lengths: VectorLengths) -> Group:
        store, group = self._follower.store, self.recorder.group()
        if any(new and old not in (0, new) for new, old in zip(lengths, group.lengths, strict=True)):
            # Only while a model's first write hangs can two batches disagree, and the earlier one stands.
            return group
        group.lengths = VectorLengths(*map(max, lengths, group.lengths))
        declared = bool(self._follower.replica.bandit.declarations)
        group.add(choices, store.now(), store.config.reward_window, declared=declared)
        return group

    def _sign(
        self, choices: Sequence[Choice], stored: Group | None, results: dict[int, Result]
    ) -> tuple[list[Decision], int, int]:
        """Give each choice its id, or replace it with the first answer under its idempotency key.

        Returns the new decisions, how many of those are unrecorded, and how many answers were repeated.
        """
        store = self._follower.store
        sign, first_answers = store.signer.sign_placements, stored.first_answers if stored else {}
        made: list[Decision] = []
        unrecorded = repeats = 0
        for choice in choices:
            key, ticket = choice.selection.idempotency_key, choice.ticket
            if key in first_answers:
                results[choice.index] = self._repeat(first_answers[key].get(choice.selection.batch_index))
                repeats += isinstance(results[choice.index], Answer)
                continue
            recorded = bool(ticket and stored)
            if not ticket:
                expiry_ms = round(1000 * (store.now() + store.config.reward_window))
                ticket = ids.pack_ticket(os.urandom(ids.NONCE_SIZE), 0, expiry_ms, choice.listed)
            elif not stored:
                ticket = ids.unconfirmed(ticket)
            choice.answer.identify(sign(ticket, len(choice.shown)), recorded=recorded)
            unrecorded += 0 if recorded else len(choice.decisions)
            made += choice.decisions
        return made, unrecorded, repeats

    def _repeat(self, first: StoredAnswer | None) -> Result:
        if first is None:
            return InputError("request_id was first sent with a batch in which this item got no answer")
        answer = decode_answer(first.encoded)
        signed = self._follower.store.signer.sign_placements(first.ticket, answer.impressions)
        answer.identify(signed, recorded=True)
        return answer
