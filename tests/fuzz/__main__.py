"""Fuzz at length. Keep each input that fails as a test beside the code at fault.

    python -m tests.fuzz records [--runs 100000] [--seed 1]

With `--corpus FOLDER`, coverage guides the inputs, and it stops at the first failure. That needs atheris.
"""

import argparse
import logging
import random
import sys
import tempfile
import traceback
from pathlib import Path

from tests.fuzz.runs import FUZZERS, fuzzer, inputs


def seeded(name: str, seed: int, runs: int) -> int:
    """Print the first failure at each place, and return how many places there were."""
    module, places = fuzzer(name), set()
    for data in inputs(module, seed, runs):
        try:
            module.check(data)
        except Exception as error:
            if (place := traceback.extract_tb(error.__traceback__)[-1][:2]) not in places:
                places.add(place)
                with tempfile.NamedTemporaryFile(prefix=f"fuzz-{name}-", delete=False) as file:
                    file.write(data)
                print(f"{traceback.format_exc()}The input is in {file.name}\n", flush=True)
    print(f"{runs:,} inputs; places that failed: {len(places)}")
    return len(places)


def guided(name: str, seed: int, runs: int, corpus: Path) -> None:
    import atheris

    with atheris.instrument_imports(include=["logucb", "logucb_core"]):
        module = fuzzer(name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(module.seeds()):
        (corpus / f"seed-{number}").write_bytes(data)
    atheris.Setup(
        [sys.argv[0], str(corpus), f"-seed={seed}", f"-runs={runs}", "-timeout=30"],
        module.check,
        custom_mutator=lambda data, size, seed: module.mutate(data, random.Random(seed))[:size],
    )
    atheris.Fuzz()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("fuzzer", choices=FUZZERS)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--corpus", type=Path)
    args = parser.parse_args()
    logging.disable()
    if args.corpus:
        guided(args.fuzzer, args.seed, args.runs, args.corpus)
    sys.exit(bool(seeded(args.fuzzer, args.seed, args.runs)))
