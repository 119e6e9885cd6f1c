"""A running service as a player of simulated worlds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from logucb.client import Client, Query, ServiceError
from logucb_core.simulation import Choices, Offer


class Ticket(NamedTuple):
    """An arm that was shown, alone or in a list."""

    id: str
    recorded: bool


class ServedAgent:
    """Plays as an application would: it asks in batches, and reports clicks and nothing else.

    It asks for lists, and sends the arms' values, where the world has them.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self.unrecorded = 0
        """How many requests were answered while the store was out of reach."""

    def choose(self, offer: Offer, rng: np.random.Generator) -> Choices:
        values = [None] * len(offer.times) if offer.values is None else offer.values.tolist()
        outcomes = self._client.select_batch(
            Query(*request, positions=offer.positions or None, values=row)
            for request, row in zip(offer.requests, values, strict=True)
        )
        indices, tickets, click_rates = [], [], []
        for (_, arms), outcome in zip(offer.requests, outcomes, strict=True):
            if isinstance(outcome, ServiceError):
                raise outcome
            self.unrecorded += not outcome.recorded
            for shown in outcome.ranking if offer.positions else [outcome]:
                indices.append(arms.ids.index(shown.arm_id))
                tickets.append(Ticket(shown.id, outcome.recorded))
                click_rates.append(shown.click_rate)
        shape = (len(outcomes), -1) if offer.positions else (-1,)
        return Choices(np.reshape(indices, shape), tickets, np.reshape(click_rates, shape))

    def learn(self, shown: Sequence[Ticket], clicked: Sequence[Ticket], now: float) -> None:
        outcomes = self._client.report_batch(ticket.id for ticket in clicked)
        for ticket, outcome in zip(clicked, outcomes, strict=True):
            # An unrecorded decision may have reached the store after all, or may not.
            if isinstance(outcome, ServiceError) and ticket.recorded:
                raise outcome
