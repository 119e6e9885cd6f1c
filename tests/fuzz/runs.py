"""Runs a fuzzer: a module with `seeds()`, `mutate(data, rng)`, and `check(data)`, which may refuse it."""

import importlib
import random
from collections.abc import Iterator
from types import ModuleType

FUZZERS = ("json_requests", "readers", "records", "stored")


def fuzzer(name: str) -> ModuleType:
    return importlib.import_module(f"tests.fuzz.{name}")


def inputs(module: ModuleType, seed: int, count: int) -> Iterator[bytes]:
    """Each of the seeds in turn, after one to three mutations."""
    rng, seeds = random.Random(seed), module.seeds()
    for number in range(count):
        data = seeds[number % len(seeds)]
        for _ in range(rng.choice([1, 1, 2, 3])):
            data = module.mutate(data, rng)
        yield data
