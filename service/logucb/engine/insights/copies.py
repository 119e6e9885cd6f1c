"""Studies a copy of a model on another thread, so that its requests wait for nothing but the copying."""

import asyncio
import time
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from logucb.engine import waiting
from logucb.replica.examples import Example
from logucb.replica.follower import Follower
from logucb.replica.replica import Replica
from logucb.replica.thinned_bandit import ThinnedBandit
from logucb_core import Bandit, Settings, State

T = TypeVar("T")

# A study is followed by a rest this many times as long, up to the limit in seconds. So however many people
# watch a model, they take a small share of its worker.
_REST, _LONGEST_REST = 3, 2.0


class Copy(NamedTuple):
    """A model at one position of its stream."""

    settings: Settings
    state: State
    examples: list[Example]
    arms: dict[str, bytes]
    values: dict[str, float]

    @staticmethod
    def of(replica: Replica) -> "Copy":
        """Call it in a job of the model's thread."""
        bandit, examples = replica.bandit, list(replica.history.examples.rows)
        return Copy(bandit.settings, bandit.state(), examples, dict(replica.arms), dict(replica.values))

    def bandit(self) -> Bandit:
        return ThinnedBandit(self.settings, self.state)


class Studies:
    """Runs studies of one kind, one at a time."""

    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        self._turn = asyncio.Lock()
        self._rested = 0.0

    async def run(self, study: Callable[[Copy], T]) -> T:
        async with self._turn:
            await asyncio.sleep(self._rested - time.monotonic())
            started = time.monotonic()
            try:
                copy = await self._follower.thread.run(lambda: Copy.of(self._follower.replica))
                return await asyncio.to_thread(study, copy)
            finally:
                ended = time.monotonic()
                self._rested = ended + min(_REST * (ended - started), _LONGEST_REST)


class Finding(Generic[T]):
    """The latest result of one study, which callers share."""

    def __init__(self, follower: Follower, study: Callable[[Copy], T]) -> None:
        self._follower, self._studies, self._study = follower, Studies(follower), study
        self._work: asyncio.Task[T] | None = None
        self._began = 0.0
        self._token = b""

    async def get(self, max_age: float) -> T:
        """A result that covers all that the replica held `max_age` seconds ago."""
        wanted = time.monotonic() - max_age
        while self._work and not self._work.done() and not self._covers(wanted):
            await asyncio.wait([self._work])
        failed = self._work and self._work.done() and (self._work.cancelled() or self._work.exception())
        if self._work is None or failed or not self._covers(wanted):
            self._began, self._token = time.monotonic(), self._follower.replica.position.token
            self._work = waiting.start(self._studies.run(self._study))
        return await asyncio.shield(self._work)

    def _covers(self, moment: float) -> bool:
        return self._began >= moment or self._token == self._follower.replica.position.token
