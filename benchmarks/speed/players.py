"""logucb_core and its peers in this process, choosing and learning on the same requests and clicks.

Each is handed a request in the form that suits it best, made before the clock starts.
"""

from __future__ import annotations

import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from vowpalwabbit import Workspace

from benchmarks.regret.peers import vowpal
from benchmarks.regret.peers.bayesian import Bayesian
from benchmarks.speed.costs import Cost
from logucb.offline.load import Workload
from logucb_core import Arms, Bandit, Features
from logucb_core.simulation.world import Offer, Table

# More than logucb keeps exactly, so that it gains nothing from their coming round again.
_REQUESTS = 20_000

Round = tuple[dict[str, Any], tuple[str, ...], np.ndarray | None]
"""A context, the candidates' ids, and their vectors."""


@cache
def rounds(workload: Workload) -> list[Round]:
    """The requests that the load generator would send."""
    return [
        (
            {**context.categorical, **{name: tags.values[:] for name, tags in context.tags.items()}},
            tuple(request.arm_ids or [arm.id for arm in request.arms]),
            np.frombuffer(vectors, "<f4").reshape(workload.arms, -1) if vectors else None,
        )
        for request in itertools.islice(workload.requests(np.random.default_rng(0)), _REQUESTS)
        for context, vectors in [(request.context_features, request.arm_vectors)]
    ]


class Player(ABC):
    """Decides `size` rounds at a time, and then learns from them."""

    def __init__(self, given: Sequence[Round], size: int, click_rate: float) -> None:
        self._size, self._click_rate, self._rng = size, click_rate, np.random.default_rng(0)
        self._batches = itertools.cycle(
            self._prepare(given[i : i + size]) for i in range(0, len(given), size)
        )

    def turn(self, seconds: float) -> Cost:
        decisions, used, count = 0, 0.0, max(1, 200 // self._size)
        while used < seconds:
            batches = list(itertools.islice(self._batches, count))
            clicks = (self._rng.random((count, self._size)) < self._click_rate).tolist()
            started = time.process_time()
            for batch, clicked in zip(batches, clicks, strict=True):
                self._play(batch, clicked)
            used += time.process_time() - started
            decisions += count * self._size
        return Cost(decisions, used)

    @abstractmethod
    def _prepare(self, batch: Sequence[Round]) -> Any: ...

    @abstractmethod
    def _play(self, batch: Any, clicked: list[bool]) -> None: ...


class Core(Player):
    """Checking the dicts and arrays is counted in, and so are refits."""

    def __init__(self, given: Sequence[Round], size: int, click_rate: float, history: int) -> None:
        super().__init__(given, size, click_rate)
        self.bandit, self._bare = Bandit(), Arms(given[0][1])
        for start in range(0, history, 100):
            batch = given[start % len(given) :][:100]
            self._play(batch, (self._rng.random(len(batch)) < click_rate).tolist())

    def _prepare(self, batch: Sequence[Round]) -> Sequence[Round]:
        return batch

    def _play(self, batch: Sequence[Round], clicked: list[bool]) -> None:
        if len(batch) == 1:
            context, _, vectors = batch[0]
            arms = self._bare if vectors is None else self._bare.with_vectors(vectors)
            decision = self.bandit.choose(context or None, arms, self._rng)
            self.bandit.learn([decision.impression(clicked=clicked[0])])
            return
        requests = [
            (
                Features.of(context or None),
                self._bare if vectors is None else self._bare.with_vectors(vectors),
            )
            for context, _, vectors in batch
        ]
        decisions = self.bandit.choose_batch(requests, self._rng)
        self.bandit.learn([d.impression(clicked=click) for d, click in zip(decisions, clicked, strict=True)])


class Vowpal(Player):
    """`Workspace.predict` and `Workspace.learn` on lines of text. A context is crossed with the arm's id."""

    def __init__(self, given: Sequence[Round], click_rate: float) -> None:
        super().__init__(given, 1, click_rate)
        self.workspace = Workspace(vowpal.arguments("ui" if given[0][0] else ""))

    def _prepare(self, batch: Sequence[Round]) -> tuple[list[str], int, float]:
        ((context, ids, vectors),) = batch
        lines = vowpal.text_lines((Features.of(context), Arms(ids, vectors=vectors)))
        return [" ".join(line.split()) for line in lines], len(lines) - len(ids), self._rng.random()

    def _play(self, batch: tuple[list[str], int, float], clicked: list[bool]) -> None:
        lines, line, draw = batch
        for chance in self._predict(lines):
            if (draw := draw - chance) < 0 or line == len(lines) - 1:
                break
            line += 1
        labelled = lines.copy()
        labelled[line] = f"{vowpal.label(clicked[0], chance)} {lines[line]}"
        self._learn(labelled)

    def _predict(self, lines: list[str]) -> list[float]:
        return self.workspace.predict(lines)

    def _learn(self, lines: list[str]) -> None:
        self.workspace.learn(lines)


class BareVowpal(Vowpal):
    """The same through the private binding under those methods, which skips their Python."""

    def _predict(self, lines: list[str]) -> list[float]:
        examples = self.workspace._parse("\n".join(lines))
        self.workspace.predict_multi(examples)
        chances = examples[0].get_action_scores()
        self.workspace._finish_example_multi_ex(examples)
        return chances

    def _learn(self, lines: list[str]) -> None:
        examples = self.workspace._parse("\n".join(lines))
        self.workspace.learn_multi(examples)
        self.workspace._finish_example_multi_ex(examples)


class Glm(Player):
    """bayesianbandits as the regret benchmark runs it: one model for vectors, or one an arm for contexts."""

    def __init__(self, given: Sequence[Round], size: int, click_rate: float) -> None:
        super().__init__(given, size, click_rate)
        values = sorted({item for context, _, _ in given for item in context.items()})
        self._columns = {item: column for column, item in enumerate(values)}
        world, layout = SimpleNamespace(arm_count=len(given[0][1])), "separate" if values else "attributes"
        self.peer = Bayesian(world, "glm", layout, alpha=1.0, intercept=5.0, deviations=1.0)

    def _prepare(self, batch: Sequence[Round]) -> Offer:
        context, arms = np.zeros((len(batch), len(self._columns))), len(batch[0][1])
        for row, (categories, _, _) in enumerate(batch):
            context[row, [self._columns[item] for item in categories.items()]] = 1
        vectors = np.array([np.zeros((arms, 0)) if v is None else v for _, _, v in batch], float)
        table = Table(context, vectors, np.tile(np.arange(arms), (len(batch), 1)))
        # The peer looks at requests only to see which of them are the same objects.
        requests = [(context, ids) for context, ids, _ in batch]
        return Offer(0, np.zeros(len(batch)), table, lambda: requests)

    def _play(self, batch: Offer, clicked: list[bool]) -> None:
        self.peer.update(self.peer.choose(batch, self._rng)[1], clicked)
