"""Vowpal Wabbit's --cb_explore_adf. Namespaces: u is the context, a an arm's attributes and i its id."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pylibvw
from vowpalwabbit import LabelType, Workspace

from benchmarks.regret.peers.joining import distinct
from logucb_core.arrays import Indices
from logucb_core.features import Features, Request
from logucb_core.policies import draw
from logucb_core.simulation import Offer, World


class _Shown(NamedTuple):
    lines: list[str]
    examples: list[Any]
    line: int
    probability: float


def arguments(interactions: str, **options: float) -> str:
    """The command line. Options that are left out keep Vowpal Wabbit's defaults."""
    words = ["--cb_explore_adf --quiet"]
    if "gamma_scale" in options:
        words.append("--squarecb")
    words += [f"--{name} {value:g}" for name, value in options.items()]
    words += [f"--interactions {term}" for term in interactions.split()]
    return " ".join(words)


def text_lines(request: Request, ids: bool) -> list[str]:
    """The shared line, if there is a context, and then a line for each candidate."""
    context, arms = request
    lines = [f"shared |u {words}"] if (words := _words(context)) else []
    if arms.vectors is not None:
        return lines + [f"|a {_numbered(len(row)) % tuple(row)}" for row in arms.vectors.tolist()]
    for i, arm_id in enumerate(arms.ids):
        own = f"|i {arm_id}" if ids else ""
        lines.append(f"{own} |a {_words(arms.named[i])}".strip() if arms.named else own)
    return lines


def label(click: bool, probability: float) -> str:
    return f"0:{-1 if click else 0}:{probability:.6g}"


class Vowpal:
    """Calls the native predict and learn on parsed examples, and parses a line that repeats only once."""

    def __init__(self, world: World, interactions: str, **options: float) -> None:
        self._workspace = Workspace(arguments(interactions, **options))
        self._ids = world.arm_count > 0
        # SquareCB regresses without importance weights, but version 9.11 still applies one to the last
        # candidate. Labels with a probability of 1 spare it that noise.
        self._weighted = "gamma_scale" not in options
        context, arms = next(world.batches(0)).offer.requests[0]
        self._repeats = not context.numeric and arms.vectors is None
        self._parsed = cache(lambda line: self._workspace._parse(line)[0])
        self._known: dict[tuple[int, tuple[str, ...]], tuple[Features, list[str], list[Any]]] = {}

    def choose(self, offer: Offer, rng: np.random.Generator) -> tuple[Indices, Sequence[_Shown]]:
        firsts, kinds = distinct(offer)
        texts, chances = [], []
        for first in firsts.tolist():
            lines, examples = self._examples(offer.requests[first])
            self._workspace.predict_multi(examples)
            texts.append((lines, examples))
            chances.append(examples[0].get_action_scores())
        by_round = np.array(chances)[kinds]
        indices = draw(by_round, rng)
        chosen = by_round[np.arange(len(kinds)), indices] if self._weighted else np.ones(len(kinds))
        from_end = indices - by_round.shape[1]
        rounds = zip(kinds.tolist(), from_end.tolist(), chosen.tolist(), strict=True)
        return indices, [_Shown(*texts[kind], line, probability) for kind, line, probability in rounds]

    def update(self, examples: Sequence[_Shown], clicks: Sequence[bool]) -> None:
        workspace = self._workspace
        for (lines, parsed, line, probability), click in zip(examples, clicks, strict=True):
            outcome = label(click, probability)
            if self._repeats:
                labelled = parsed.copy()
                labelled[line] = self._parsed(f"{outcome} {lines[line]}")
                workspace.learn_multi(labelled)
            else:
                # These examples go back to the library's pool, so a late click could not use them again.
                kind = LabelType.CONTEXTUAL_BANDIT.value
                pylibvw.example.set_label_string(parsed[line], workspace, outcome, kind)
                workspace.learn_multi(parsed)
                workspace._finish_example_multi_ex(parsed)
                parsed.clear()

    def _examples(self, request: Request) -> tuple[list[str], list[Any]]:
        if not self._repeats:
            lines = text_lines(request, self._ids)
            return lines, self._workspace._parse("\n".join(lines))
        key = id(request[0]), request[1].ids
        if key not in self._known:
            lines = text_lines(request, self._ids)
            self._known[key] = request[0], lines, [self._parsed(line) for line in lines]
        return self._known[key][1:]


@cache
def _numbered(count: int) -> str:
    return " ".join(f"{i}:%.4f" for i in range(count))


def _words(features: Features) -> str:
    words = [f"{name}={value}" for name, value in features.categorical.items()]
    words += [f"{name}:{value:g}" for name, value in features.numeric.items()]
    if features.vector is not None:
        words += [f"{i}:{value:g}" for i, value in enumerate(features.vector.tolist()) if value]
    return " ".join(words)
