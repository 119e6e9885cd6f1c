"""A model's registered arms: as the candidates of requests, and as a list to read and change."""

import bisect
from collections.abc import Sequence

import numpy as np

from logucb.cache import Cache
from logucb.engine.circuit_breaker import CircuitBreaker
from logucb.engine.errors import PreconditionError, UnavailableError
from logucb.replica.follower import Follower
from logucb.store import entries
from logucb.wire import limits
from logucb.wire.features import arm_blob, assemble_arms, decode_features, with_vector_names
from logucb.wire.values import Candidates, GivenValues, RegisteredArm, ValuedArms
from logucb_core.arrays import Floats
from logucb_core.features import NO_FEATURES, Request
from logucb_core.theory.inputs import check_choice
from logucb_core.vector_lengths import VectorLengths

_PAGE_ARMS = 1000
# Clients refuse a message over 4 MiB unless told otherwise.
_PAGE_BYTES = 2 << 20


class Catalog:
    """Changes travel in the model's stream, so every replica sees them in the same order as its events."""

    def __init__(self, follower: Follower, breaker: CircuitBreaker) -> None:
        self._follower = follower
        self._breaker = breaker
        self._challengers = [settings.declarations for settings in follower.store.config.challengers.values()]
        self._values: Cache[tuple[str, ...], Floats | None] = Cache(8 << 20)
        self._values_version = follower.replica.values_version
        self._refresh()

    @property
    def size(self) -> int:
        return len(self._follower.replica.arms)

    def values_of(self, ids: tuple[str, ...], given: GivenValues | None) -> Floats | None:
        """Each arm's given value, or else its registered one, or else 1; None if none has any. In a job."""
        replica = self._follower.replica
        if given is not None:
            if None in given:
                pairs = zip(ids, given, strict=True)
                given = [replica.values.get(arm_id, 1.0) if own is None else own for arm_id, own in pairs]
            return np.array(given, np.float64)
        if not replica.values:
            return None
        if replica.values_version is not self._values_version:
            self._values.clear()
            self._values_version = replica.values_version
        try:
            return self._values[ids]
        except KeyError:
            found = None if replica.values.keys().isdisjoint(ids) else self.values_of(ids, [None] * len(ids))
            return self._values.put(ids, found, 300 + 100 * len(ids) + sum(map(len, ids)))

    def resolve(self, given: Candidates | None) -> Candidates:
        """The candidates, with their registered features where they were given none. Call it in a job."""
        replica = self._follower.replica
        if given is not None and given.vector_name:
            declared = replica.bandit.declarations, *self._challengers
            return with_vector_names(given) if any(d.changes(given.vector_name) for d in declared) else given
        if given is not None and (not replica.arms or given.blobs is None or all(given.blobs)):
            return given
        if replica.arms_version is not self._version:
            self._refresh()
        if known := self._resolved.get(given):
            return known
        if given is None:
            if not replica.arms:
                raise PreconditionError("arms is empty, and the model has no registered arms")
            if len(replica.arms) > limits.CANDIDATES:
                raise PreconditionError(
                    f"arms is empty, and the model's {len(replica.arms):,} registered arms are more than the "
                    f"{limits.CANDIDATES:,} candidates that a request may have; name some in arm_ids"
                )
            ids, own = self._sorted_ids(), [b""] * len(replica.arms)
        else:
            ids, own = list(given.arms.ids), list(given.blobs or ())
        blobs = tuple([blob or replica.arms.get(arm_id, b"") for arm_id, blob in zip(ids, own, strict=True)])
        resolved = Candidates(assemble_arms(ids, list(map(decode_features, blobs))), blobs)
        return self._resolved.put(given, resolved, 500 + 400 * len(ids) + 2 * sum(map(len, blobs)))

    async def page(self, after: str, size: int) -> tuple[list[RegisteredArm], str]:
        """Arms whose ids come after `after`, and the `after` of the next page, or "" on the last."""
        await self._breaker.call(self._follower.catch_up)
        return await self._follower.thread.run(lambda: self._page(after, size))

    def _page(self, after: str, size: int) -> tuple[list[RegisteredArm], str]:
        if self._follower.replica.arms_version is not self._version:
            self._refresh()
        ids, room = self._sorted_ids(), _PAGE_BYTES
        start = bisect.bisect_right(ids, after)
        page, replica = [], self._follower.replica
        for arm_id in ids[start : start + (size or _PAGE_ARMS)]:
            page.append(RegisteredArm(arm_id, replica.arms[arm_id], replica.values.get(arm_id)))
            room -= 4 * len(arm_id) + len(page[-1].blob) + 32
            if room <= 0:
                break
        return page, page[-1].id if start + len(page) < len(ids) else ""

    async def upsert(self, given: ValuedArms) -> int:
        """Register arms, and return how many were new."""
        await self._breaker.call(self._follower.catch_up)
        return await self._breaker.call(lambda: self._upsert(given))

    async def retire(self, arm_ids: Sequence[str]) -> int:
        """Retire arms, and return how many had been registered."""
        limits.check(len(arm_ids), limits.REGISTERED_ARMS, "arm_ids", "items")
        await self._breaker.call(self._follower.catch_up)
        return await self._breaker.call(lambda: self._retire(arm_ids))

    async def _upsert(self, given: ValuedArms) -> int:
        payload, request, added = await self._follower.thread.run(lambda: self._registration(*given))
        if not await self._write(payload, VectorLengths().fit(request)):
            self._follower.lengths.fit(request)
            raise UnavailableError("the model's vector lengths changed during the call; retry")
        return added

    def _registration(self, given: Candidates, values: GivenValues | None) -> tuple[bytes, Request, int]:
        """The entry that registers these arms, the arms as the model reads them, and how many are new."""
        arms = {arm_id: arm_blob(given, index) for index, arm_id in enumerate(given.arms.ids)}
        replica = self._follower.replica
        if replica.bandit.settings.theory:
            check_choice(1, values is not None)
        request = replica.bandit.read((NO_FEATURES, given.arms))
        merged = replica.arms | arms
        added = len(merged) - len(replica.arms)
        size = sum(map(len, merged)) + sum(map(len, merged.values()))
        limits.check(len(merged), limits.REGISTERED_ARMS, "with these arms, the model", "registered arms")
        limits.check(size, limits.REGISTERED_BYTES, "with these arms, the model", "bytes of registered arms")
        self._follower.lengths.fit(request)
        replica.bandit.check(request)
        bids = {arm_id: value for arm_id, value in zip(arms, values or (), strict=False) if value is not None}
        payload = entries.encode_arms(arms.items(), bids, declared=bool(replica.bandit.declarations))
        return payload, request, added

    async def _retire(self, arm_ids: Sequence[str]) -> int:
        payload, count = await self._follower.thread.run(lambda: self._retirement(arm_ids))
        if count:
            await self._write(payload, VectorLengths())
        return count

    def _retirement(self, arm_ids: Sequence[str]) -> tuple[bytes, int]:
        registered = self._follower.replica.arms
        known = sorted({arm_id for arm_id in arm_ids if arm_id in registered})
        return entries.encode_arms((arm_id, None) for arm_id in known), len(known)

    async def _write(self, payload: bytes, lengths: VectorLengths) -> bool:
        result, update = await self._follower.store.append(self._follower.replica.position, payload, lengths)
        await self._follower.learn(update)
        await self._follower.catch_up(update.sent)
        return result is not None

    def _refresh(self) -> None:
        self._version = self._follower.replica.arms_version
        self._resolved: Cache[Candidates | None, Candidates] = Cache(32 << 20)
        self._ids: list[str] | None = None

    def _sorted_ids(self) -> list[str]:
        if self._ids is None:
            self._ids = sorted(self._follower.replica.arms)
        return self._ids
