"""Sums up a group's choices for the model's history."""

import random

from logucb.engine.choices import Choice
from logucb.store import entries, notes
from logucb_core import Settings

# The mean estimate over all candidates takes microseconds, so after a group's first choice it is worked out
# for one in so many. They are drawn at random, since a batch's requests may follow a pattern.
_UNIFORM_STEP = 8
_LEAST_FLOOR = 1e-12
_STEP = entries.LIST_HEADER.size


class Notetaker:
    """Makes one group's note."""

    def __init__(self, settings: Settings) -> None:
        # Without a floor, some candidates have no chance, and nothing can be said of uniform choice.
        floor = 1.0 if settings.policy == "uniform" else settings.random_share
        self._heaviest = 1 / floor if floor >= _LEAST_FLOOR else 0.0
        self._decisions = self._greedy = self._own = self._sampled = 0
        self._time = self._bonus = self._chosen_rate = self._uniform_rate = 0.0
        self._weights: list[float] = []

    def add(self, choice: Choice, offset: int, now: float) -> None:
        """Take a choice that is at this offset of the payload."""
        decisions, own = choice.decisions, not choice.offer.served
        self._decisions, self._time = self._decisions + len(decisions), now
        for decision in decisions:
            self._greedy += decision.greedy
            self._bonus += decision.first_order + decision.second_order
            if own and self._heaviest:
                self._weights += offset, 1 / (len(decision.arms.ids) * decision.probability)
                offset += _STEP
        if own:
            if not self._own:
                self._sample(choice, 1)
            elif random.random() * _UNIFORM_STEP < 1:
                self._sample(choice, _UNIFORM_STEP)
            self._own += len(decisions)

    def item(self, *, with_weights: bool = True) -> bytes:
        """Only a record needs the weights, which its rewards look up."""
        if not self._decisions:
            return b""
        scale = self._own / (self._sampled or 1)
        note = notes.ChoicesNote(
            self._time,
            self._decisions,
            self._decisions - self._greedy,
            self._own,
            self._bonus,
            self._chosen_rate * scale,
            self._uniform_rate * scale,
            self._heaviest if self._weights else 0.0,
        )
        return notes.encode_choices(note, self._weights if with_weights else ())

    def _sample(self, choice: Choice, weight: int) -> None:
        at_first = choice.decisions[0].scores.click_rate
        mean = at_first.sum().item() / len(at_first)
        for decision in choice.decisions:
            self._sampled += weight
            self._chosen_rate += weight * decision.click_rate
            # A position does to the mean about what it does to the arm that is there.
            self._uniform_rate += weight * min(
                mean * decision.click_rate / (at_first.item(decision.index) or 1.0), 1.0
            )
