"""Play the default policy and the tuned peers on every world, and say which targets are met.

A full run of a suite writes its results to docs/explanation/regret.md. The exit code is 0 when every target
is met, 1 when one is missed, and 3 when the time limit came first; the same command then goes on from there.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from benchmarks.regret.cache import Cache, OutOfTimeError
from benchmarks.regret.checks import CHECKS
from benchmarks.regret.field import BASELINE, LEARNERS, OWN, Field
from benchmarks.regret.grids import LIST_PLANS, MOVING_PLANS, PLANS, WIDE_PLANS, Plan
from benchmarks.regret.lists import against_random_and_vowpal, lists_table
from benchmarks.regret.moving import MOVING_CHECKS, against_calm_and_others, moving_table
from benchmarks.regret.own import Variant
from benchmarks.regret.page import table, verdict_line, write_page, write_suite, write_wide
from benchmarks.regret.peers import LIBRARIES
from benchmarks.regret.search import Tuned
from benchmarks.regret.targets import Standings, Verdict, against_baseline, against_peers, play_peers
from benchmarks.regret.wide import WIDE_CHECKS, against_vowpal
from logucb.offline.simulate.experiment import usable_cores


class Suite(NamedTuple):
    """Worlds and checks that share a table and a section of the page."""

    plans: Mapping[str, Plan]
    checks: Mapping[str, Callable[[Field], Iterator[Verdict]]]
    compare: Callable[[Standings, Mapping[tuple[str, str], Tuned]], Iterator[Verdict]]
    write: Callable[[Standings, Sequence[Verdict]], None]
    table: Callable[[Standings], str] = table


SUITES = {
    "narrow": Suite(PLANS, CHECKS, against_peers, write_page),
    "wide": Suite(WIDE_PLANS, WIDE_CHECKS, against_vowpal, write_wide),
    "moving": Suite(
        MOVING_PLANS,
        MOVING_CHECKS,
        against_calm_and_others,
        partial(write_suite, "moving", moving_table),
        moving_table,
    ),
    "lists": Suite(
        LIST_PLANS, {}, against_random_and_vowpal, partial(write_suite, "lists", lists_table), lists_table
    ),
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.regret", description=__doc__)
    add = parser.add_argument
    add("--suite", choices=SUITES, help="one table with its checks (default: all)")
    parts = [part for suite in SUITES.values() for part in (*suite.plans, *suite.checks)]
    add("--only", action="append", choices=parts, help="a world or a check; repeat for more")
    add("--peers-only", action="store_true", help="tune and play the peers, and leave logucb out")
    add("--learner", action="append", choices=LEARNERS, help="play this one alone; repeat for more")
    add("--baseline", type=Path, metavar="PATH", help="another checkout, whose learner plays the same worlds")
    add("--seeds", type=int, metavar="N", help="how many seeds (default: each world's own number)")
    add(
        "--few-seeds",
        type=int,
        metavar="N",
        help="how many for side checks and the peers of moving and lists",
    )
    add(
        "--tuning-seeds",
        action="store_true",
        help="play the tuning seeds; use this while changing the learner",
    )
    add("--retune", action="append", default=[], choices=LIBRARIES, help="search this peer's settings again")
    add("--time-limit", type=float, default=math.inf, metavar="SECONDS", help="start no run after this long")
    add("--jobs", type=int, default=usable_cores(), help="processes (default: one for each core)")
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    add("--cache", type=Path, default=caches / "logucb" / "regret", help="where finished runs are kept")
    args = parser.parse_args()
    if args.suite and args.only:
        parser.error("give --suite or --only, not both")
    if args.peers_only and args.learner:
        parser.error("give --peers-only or --learner, not both")
    if any(count is not None and count < 1 for count in (args.seeds, args.few_seeds)):
        parser.error("--seeds and --few-seeds must be at least 1")
    if args.baseline and not (args.baseline / "core" / "logucb_core").is_dir():
        parser.error(f"{args.baseline} is not a checkout of logucb: it has no core/logucb_core")
    if BASELINE in (args.learner or ()) and not args.baseline:
        parser.error("--learner baseline needs --baseline PATH")
    learners = LIBRARIES if args.peers_only else args.learner or LEARNERS

    # The workers inherit this. With one of them on each core, BLAS threads would only get in the way.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")
    cache = Cache(args.cache, time.time() + args.time_limit)
    pool = ProcessPoolExecutor(args.jobs, multiprocessing.get_context("spawn"))
    try:
        field = Field(pool, cache, args.tuning_seeds, learners, args.baseline, args.seeds, args.few_seeds)
        return max(_run(field, suite, args) for name, suite in SUITES.items() if args.suite in (None, name))
    except OutOfTimeError:
        print("Out of time. Run the same command again to go on.", file=sys.stderr)
        return 3
    finally:
        pool.shutdown(cancel_futures=True)


def _run(field: Field, suite: Suite, args: argparse.Namespace) -> int:
    parts = args.only or [*suite.plans, *suite.checks]
    names = [part for part in parts if part in suite.plans]
    tuned = field.tuned(names, args.retune)
    versions, everyone = field.versions(), field.learners is LEARNERS
    if suite.plans is not MOVING_PLANS:
        versions.pop(BASELINE, None)
    # These two suites compare with all of their peers or none, and have the baseline outside their tables.
    strict = suite.plans in (PLANS, WIDE_PLANS)
    standings = {}
    for name in names:
        own = {label: play(Variant(name)) for label, play in versions.items()}
        if players := {**own, **play_peers(field, name, tuned)}:
            standings[name] = players
    if standings:
        print(suite.table(standings), end="\n\n", flush=True)
    if OWN not in field.learners:
        return 0

    groups = [suite.compare(standings, tuned)] if standings and (everyone or not strict) else []
    verdicts = _printed(*groups, *(suite.checks[part](field) for part in parts if part in suite.checks))
    if everyone and not args.only and not args.tuning_seeds:
        suite.write(standings, verdicts)
    if BASELINE in field.versions() and strict:
        verdicts += _printed(against_baseline(field, standings))
    return int(any(verdict.met is not None and not verdict.met for verdict in verdicts))


def _printed(*groups: Iterator[Verdict]) -> list[Verdict]:
    verdicts = []
    for verdict in chain(*groups):
        print(verdict_line(verdict), flush=True)
        verdicts.append(verdict)
    return verdicts


if __name__ == "__main__":
    sys.exit(main())
