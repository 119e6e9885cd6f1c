"""Vowpal Wabbit's --cb_explore_adf. Namespaces: u is the context, a an arm's attributes and i its id."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from itertools import starmap
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pylibvw
from numpy.typing import NDArray
from vowpalwabbit import Workspace

from benchmarks.regret.peers.joining import distinct
from logucb_core.arrays import Indices
from logucb_core.features import NO_FEATURES, Arms, Features, Request
from logucb_core.policies import draw
from logucb_core.simulation import Offer, World

# The entries of an arm's unit vector are written to four decimals.
_STEPS = 10_000


class _Shown(NamedTuple):
    lines: list[str]
    """The last of them are the candidates'."""
    parsed: list[Any] | None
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


def text_lines(request: Request) -> list[str]:
    """The shared line, if there is a context, and then a line for each candidate."""
    context, arms = request
    lines = _shared_lines(context)
    if arms.vectors is not None:
        table, offsets = _vector_words(arms.vectors.shape[1])
        entries = table.take((arms.vectors * _STEPS + offsets).astype(np.intp))
        return lines + entries.tobytes().decode().splitlines()
    for i, arm_id in enumerate(arms.ids):
        lines.append(f"|i {arm_id} |a {_words(arms.named[i])}" if arms.named else f"|i {arm_id}")
    return lines


def label(click: bool, probability: float) -> str:
    return f"0:{-1 if click else 0}:{probability:.6g}"


class Vowpal:
    """Calls the native parser, predict and learn. Where lines repeat, each is parsed only once."""

    def __init__(self, world: World, interactions: str, **options: float) -> None:
        self._workspace = workspace = Workspace(arguments(interactions, **options))
        # SquareCB regresses without importance weights, but version 9.11 still applies one to the last
        # candidate. Labels with a probability of 1 spare it that noise.
        self._weighted = "gamma_scale" not in options
        context, arms = next(world.batches(0)).offer.requests[0]
        self._repeats = not context.numeric and arms.vectors is None
        # Python frees these examples. Those of `_parse` are lost unless they are finished.
        self._parse_line = partial(pylibvw.example, workspace, pylibvw.vw.lContextualBandit)
        self._example = cache(self._parse_line)
        self._wide = not world.tabular
        self._candidates: WeakKeyDictionary[Arms, tuple[list[str], list[Any]]] = WeakKeyDictionary()
        self._known: dict[tuple[int, tuple[str, ...]], tuple[Features, list[str], list[Any]]] = {}

    def choose(self, offer: Offer, rng: np.random.Generator) -> tuple[Indices, Sequence[_Shown]]:
        firsts, kinds = distinct(offer)
        texts, chances = [], []
        for first in firsts.tolist():
            lines, parsed = self._text(offer.requests[first])
            examples = parsed or self._workspace._parse("\n".join(lines))
            self._workspace.predict_multi(examples)
            texts.append((lines, parsed))
            chances.append(examples[0].get_action_scores())
            if not parsed:
                self._workspace._finish_example_multi_ex(examples)
        by_round = np.array(chances)[kinds]
        indices = draw(by_round, rng)
        chosen = by_round[np.arange(len(kinds)), indices] if self._weighted else np.ones(len(kinds))
        from_end = indices - by_round.shape[1]
        rounds = zip(kinds.tolist(), from_end.tolist(), chosen.tolist(), strict=True)
        shown = cache(lambda kind, line, probability: _Shown(*texts[kind], line, probability))
        return indices, list(starmap(shown, rounds))

    def update(self, examples: Sequence[_Shown], clicks: Sequence[bool]) -> None:
        workspace = self._workspace
        for (lines, parsed, line, probability), click in zip(examples, clicks, strict=True):
            text = f"{label(click, probability)} {lines[line]}"
            labelled = list(parsed or lines)
            if parsed:
                labelled[line] = self._example(text)
                workspace.learn_multi(labelled)
            else:
                labelled[line] = text
                fresh = workspace._parse("\n".join(labelled))
                workspace.learn_multi(fresh)
                workspace._finish_example_multi_ex(fresh)

    def _text(self, request: Request) -> tuple[list[str], list[Any] | None]:
        if self._wide:
            return self._wide_text(*request)
        if not self._repeats:
            return text_lines(request), None
        key = id(request[0]), request[1].ids
        if key not in self._known:
            lines = text_lines(request)
            self._known[key] = request[0], lines, [self._example(line) for line in lines]
        return self._known[key][1:]

    def _wide_text(self, context: Features, arms: Arms) -> tuple[list[str], list[Any]]:
        """Candidates repeat and contexts do not, so only the candidates' examples are kept."""
        if (known := self._candidates.get(arms)) is None:
            lines = text_lines((NO_FEATURES, arms))
            known = self._candidates[arms] = lines, [self._example(line) for line in lines]
        return known[0], [*map(self._parse_line, _shared_lines(context)), *known[1]]


class QuickVowpal(Vowpal):
    """The same learner at a third of the cost, for requests that repeat and have equally many candidates.

    Vowpal Wabbit scores every candidate of an example, and then regresses on the shown one alone, with a
    weight of 1 / candidates. This gives it that one alone. The weight is then 1, and a learning rate that is
    smaller by candidates^(1 - power_t) makes each step what it was.
    """

    def __init__(self, world: World, interactions: str, **options: float) -> None:
        candidates = next(world.batches(0)).click_rates.shape[1]
        rate = options.get("learning_rate", 0.5) / candidates ** (1 - options.get("power_t", 0.5))
        super().__init__(world, interactions, **{**options, "learning_rate": rate})

    def update(self, examples: Sequence[_Shown], clicks: Sequence[bool]) -> None:
        learn, labelled = self._workspace.learn_multi, {}
        for (lines, _, line, probability), click in zip(examples, clicks, strict=True):
            if (key := (id(lines), line, probability, click)) not in labelled:
                text = f"{label(click, probability)} {lines[line]}"
                labelled[key] = [self._example(lines[0]), self._example(text)]
            learn(labelled[key])


@cache
def _vector_words(length: int) -> tuple[NDArray[np.bytes_], NDArray[np.float64]]:
    """The text of each value from -1 to 1 in each place of a line, and where each place's zero is.

    Formatting the numbers one by one would take longer than Vowpal Wabbit does to learn from them.
    """
    values = [f"{step / _STEPS:.4f}" for step in range(-_STEPS, _STEPS + 1)]
    words = [
        f"{'|a' * (place == 0)} {place}:{value}".ljust(13) + ("\n" if place == length - 1 else " ")
        for place in range(length)
        for value in values
    ]
    return np.array(words, dtype="S14"), np.arange(length) * len(values) + _STEPS + 0.5


def _shared_lines(context: Features) -> list[str]:
    return [f"shared |u {words}"] if (words := _words(context)) else []


def _words(features: Features) -> str:
    words = [
        f"{name}={value}" if isinstance(value, str) else " ".join([f"{name}={tag}" for tag in value])
        for name, value in features.categorical.items()
    ]
    words += [f"{name}:{value:g}" for name, value in features.numeric.items()]
    if features.vector is not None:
        words += [f"{i}:{value:g}" for i, value in enumerate(features.vector.tolist()) if value]
    return " ".join(words)
