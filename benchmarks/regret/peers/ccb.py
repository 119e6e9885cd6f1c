"""Vowpal Wabbit's --ccb_explore_adf, on lists. It adds each slot's number, and its crosses, by itself."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pylibvw
from vowpalwabbit import Workspace

from benchmarks.regret.peers import vowpal
from benchmarks.regret.peers.joining import distinct
from logucb_core.features import Request
from logucb_core.simulation import Choices, Offer, World

Ticket = tuple[int, int]
"""A placement's round within its batch, and its position."""

SLOT = "ccb slot {} |"


def arguments(interactions: str, **options: float) -> str:
    return vowpal.arguments(interactions, **options).replace("--cb_explore_adf", "--ccb_explore_adf")


def text_lines(request: Request) -> list[str]:
    """The shared line and the candidates'. The slots' lines follow them."""
    shared, *actions = vowpal.text_lines(request)
    return [f"ccb {shared}", *(f"ccb action {line}" for line in actions)]


def label(index: int, click: bool, probability: float) -> str:
    return f"{index}:{-1 if click else 0}:{probability:.6g}"


class Ccb:
    """Vowpal Wabbit draws each list itself, and learns it as one example. Most lines are parsed only once.

    It takes no values, and needs each click to arrive before the next batch.
    """

    def __init__(self, world: World, seed: int, interactions: str, **options: float) -> None:
        self._workspace = Workspace(f"{arguments(interactions, **options)} --random_seed {seed}")
        # As in `vowpal.Vowpal`, SquareCB's labels have a probability of 1.
        self._weighted = "gamma_scale" not in options
        parse = partial(pylibvw.example, self._workspace, pylibvw.vw.lConditionalContextualBandit)
        self._parse, self._example = parse, cache(parse)
        self._open_slots = [parse(SLOT.format("")) for _ in range(world.positions)]
        # One example may not be in a list twice, so each position has its own.
        self._slot = cache(lambda position, *outcome: parse(SLOT.format(label(*outcome))))
        self._shown: list[tuple[list[Any], list[tuple[int, float]]]] = []

    def choose(self, offer: Offer, rng: np.random.Generator) -> Choices:
        firsts, kinds = distinct(offer)
        texts = [text_lines(offer.requests[first]) for first in firsts]
        parsed = [(shared, list(map(self._example, actions))) for shared, *actions in texts]
        self._shown = []
        for shared, actions in map(parsed.__getitem__, kinds.tolist()):
            # Predictions pile up in the first example, so each round has its own.
            examples = [self._parse(shared), *actions]
            self._workspace.predict_multi(examples + self._open_slots)
            self._shown.append((examples, [slot[0] for slot in examples[0].get_decision_scores()]))
        indices = np.array([[index for index, _ in slots] for _, slots in self._shown])
        return Choices(indices, list(np.ndindex(indices.shape)))

    def learn(self, shown: Sequence[Ticket], clicked: Sequence[Ticket], now: float) -> None:
        clicks = set(clicked)
        for number, (examples, slots) in enumerate(self._shown):
            labelled = [
                self._slot(position, index, (number, position) in clicks, chance if self._weighted else 1)
                for position, (index, chance) in enumerate(slots)
            ]
            self._workspace.learn_multi(examples + labelled)
