"""The peers learn from labelled examples, so impressions and clicks have to be joined for them."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from logucb_core.arrays import Indices
from logucb_core.simulation import Choices, Offer

Ticket = tuple[int, Any]
"""A round's number, and its example."""


class Peer(Protocol):
    def choose(self, offer: Offer, rng: np.random.Generator) -> tuple[Indices, Sequence[Any]]:
        """For each round, the candidate to show and the example to learn from later."""

    def update(self, examples: Sequence[Any], clicks: Sequence[bool]) -> None: ...


class Joined:
    """Holds each batch for `wait` seconds, and then labels it with the clicks that have come.

    A click that comes later still is not lost: it is learned as one more example.
    """

    def __init__(self, peer: Peer, wait: float) -> None:
        self._peer = peer
        self._wait = wait
        self._held: deque[tuple[float, Sequence[Ticket]]] = deque()
        self._clicked: set[int] = set()
        self._last_learned = -1

    def choose(self, offer: Offer, rng: np.random.Generator) -> Choices:
        indices, examples = self._peer.choose(offer, rng)
        return Choices(indices, list(enumerate(examples, offer.first)))

    def learn(self, shown: Sequence[Ticket], clicked: Sequence[Ticket], now: float) -> None:
        self._held.append((now + self._wait, shown))
        self._clicked.update(number for number, _ in clicked)
        due = [ticket for ticket in clicked if ticket[0] <= self._last_learned]
        while self._held and self._held[0][0] <= now:
            due += self._held.popleft()[1]
            self._last_learned = due[-1][0]
        if due:
            self._peer.update([example for _, example in due], [number in self._clicked for number, _ in due])


def distinct(offer: Offer) -> tuple[Indices, Indices]:
    """The first round of each distinct request, and for each round which of those it is.

    No model changes within a batch, so a request that repeats is scored once.
    """
    contexts, offers = zip(*offer.requests, strict=True)
    keys = list(zip(map(id, contexts), map(id, offers), strict=True))
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    kinds = np.fromiter(map(numbers.__getitem__, keys), np.intp)
    return np.unique(kinds, return_index=True)[1], kinds
