"""Another checkout's learner as a player of this checkout's worlds. It runs in a process of its own."""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.regret.cache import Cache, checkout_digest, world_digest
from benchmarks.regret.own import Variant, hourly
from benchmarks.regret.peers.joining import distinct
from logucb_core import Features
from logucb_core.simulation import Choices, Offer, play

_PLAYER = Path(__file__).with_name("baseline_player.py")


class Baseline:
    """Chooses as a `BanditAgent` of that checkout would, random numbers included."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process

    def choose(self, offer: Offer, rng: np.random.Generator) -> Choices:
        firsts, kinds = distinct(offer)
        requests = [
            (_plain(context), (arms.ids, arms.named and list(map(_plain, arms.named)), arms.vectors))
            for context, arms in (offer.requests[first] for first in firsts)
        ]
        indices, click_rates, rng.bit_generator.state = self.call(
            "choose", requests, kinds.tolist(), offer.times.tolist(), rng.bit_generator.state
        )
        return Choices(indices, range(offer.first, offer.first + len(kinds)), click_rates)

    def learn(self, shown: Sequence[int], clicked: Sequence[int], now: float) -> None:
        self.call("learn", shown, clicked)

    def call(self, *message: object) -> Any:
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (BrokenPipeError, EOFError):
            raise RuntimeError("the baseline's process ended; its error is above") from None


@contextlib.contextmanager
def baseline_agent(checkout: Path, settings: Mapping[str, Any]) -> Iterator[Baseline]:
    core = (checkout / "core").resolve()
    command, environment = [sys.executable, "-P", _PLAYER], {**os.environ, "PYTHONPATH": str(core)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:
        agent = Baseline(process)
        if not Path(imported := agent.call("start", dict(settings))).is_relative_to(core):
            raise RuntimeError(f"the baseline imported {imported}, which is not in {core}")
        yield agent


def play_baseline(cache: Cache, checkout: Path, variant: Variant, seed: int) -> dict[str, Any]:
    def compute() -> dict[str, Any]:
        world = variant.drawn(seed)
        with baseline_agent(checkout, variant.settings) as agent:
            run = play(world, agent, seed)
        return {"regret": run.regret(), "curve": run.curve().round(5).tolist(), **hourly(run, world)}

    return cache.get(
        ["baseline", checkout_digest(checkout), world_digest(variant.world), variant, seed], compute
    )


def _plain(features: Features) -> tuple[Any, ...]:
    return dict(features.numeric), dict(features.categorical), features.vector
