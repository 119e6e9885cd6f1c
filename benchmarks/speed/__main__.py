"""Measure speed against its targets: `python -m benchmarks.speed`. The exit code is 1 if one is missed.

With several runs, the median ratio is what meets or misses a target.
It needs Linux, redis-server, the `benchmarks` and `test` extras, and a machine with nothing else to do.
"""

from __future__ import annotations

import argparse
import gc
import sys
from collections.abc import Iterator

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.speed import page
from benchmarks.speed.costs import Finding
from benchmarks.speed.rig import Rig
from logucb.offline.load import Workload

_BOTH = ["packed", "named"]
_SERVED = [*_BOTH, "messages", "wide"]
KINDS = [*_SERVED, "logged"]
ROWS = {
    "wire": _SERVED,
    "unary": _BOTH,
    "http": _BOTH,
    "core": _BOTH,
    "latency": _BOTH,
    "age": [*_BOTH, "wide"],
    "catalogue": _BOTH,
    "following": _BOTH,
    "ceiling": _BOTH,
    "wide": ["wide"],
    "lists": _BOTH,
    "replay": ["logged"],
    "start": ["named"],
}
"""Each row, and the kinds of request that it is measured with."""
MAIN_ROWS = {
    **{row: ROWS[row] for row in ("wire", "unary", "following", "ceiling")},
    **{row: ["named"] for row in ("core", "latency", "catalogue", "lists")},
}
# The median of three sets aside a run that fell in a slow spell of the machine, and the luckiest one.
_RUNS = 3


def measure(row: str, args: argparse.Namespace) -> Iterator[tuple[str, Finding]]:
    # These need the peers' libraries, which the flags and the page do not.
    from benchmarks.speed import rows
    from benchmarks.speed.age import age
    from benchmarks.speed.ceiling import ceiling
    from benchmarks.speed.http import http
    from benchmarks.speed.lists import lists
    from benchmarks.speed.replay import replay
    from benchmarks.speed.start import start
    from benchmarks.speed.wide import wide

    if row == "replay":
        yield from (("logged", finding) for finding in replay(args.events))
        return
    workloads = [Workload(model="default", kind=kind) for kind in args.rows[row]]
    if row == "age":
        with Rig(args.seconds, args.repeats) as rig:
            yield from age(rig, workloads, args.impressions)
        return
    if row == "wide":
        with Rig(args.seconds, args.repeats) as rig:
            yield from (("wide", finding) for finding in wide(rig))
        return
    own_modules = {"ceiling": ceiling, "http": http, "lists": lists, "start": start}
    findings = own_modules.get(row) or getattr(rows, row)
    for workload in workloads:
        with Rig(args.seconds, args.repeats) as rig:
            yield from ((workload.kind, finding) for finding in findings(rig, workload))


def run(args: argparse.Namespace) -> page.Run:
    """Measure the chosen rows once, and print each finding as it comes."""
    findings: dict[str, list[tuple[str, Finding]]] = {}
    print(page.HEADER)
    for row in tqdm(args.rows, leave=False, disable=None):
        for found in measure(row, args):
            findings.setdefault(row, []).append(found)
            tqdm.write(page.line(*found))
            sys.stdout.flush()
    return findings


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--brief", action="store_true", help="three runs of the main rows, with three short turns a side")
    add("--only", nargs="+", choices=ROWS, help="rows to measure (default: all)")
    add("--kinds", nargs="+", choices=KINDS, default=KINDS, help="the standard request is packed")
    add("--seconds", type=float, help="the length of a turn (default: 0.6)")
    add("--repeats", type=int, help="turns for each side (default: 5)")
    add("--impressions", type=int, default=10_000_000, help="the older model's age (default: %(default)s)")
    add("--events", type=int, default=300_000, help="the length of a replayed log (default: %(default)s)")
    add("--runs", type=int, help=f"whole runs, an odd number (default: 1; {_RUNS} to write)")
    add("--write", action="store_true", help="put the runs' medians in docs/explanation/performance.md")
    args = parser.parse_args(arguments)
    if args.brief:
        parser.set_defaults(seconds=0.4, repeats=3, runs=_RUNS)
    else:
        parser.set_defaults(seconds=0.6, repeats=5, runs=_RUNS if args.write else 1)
    args = parser.parse_args(arguments)
    plan = MAIN_ROWS if args.brief else ROWS
    chosen = {row: [k for k in plan.get(row, ROWS[row]) if k in args.kinds] for row in args.only or plan}
    args.rows, count = {row: kinds for row, kinds in chosen.items() if kinds}, args.runs
    if not args.rows:
        parser.error("none of those rows is measured with those kinds of request")
    if count < 1 or count % 2 == 0:
        parser.error("--runs must be odd, and at least 1")
    if not (args.seconds > 0 and args.repeats > 0 and args.events > 0 and args.impressions >= 10):
        parser.error("--seconds, --repeats and --events must be above 0, and --impressions at least 10")

    # Otherwise the garbage collector walks the peers' modules, and the generator counts that as latency.
    gc.freeze()
    with threadpool_limits(1):
        runs = [run(args) for _ in range(count)]
    typical = [(kind, page.median(found)) for row in runs[0] for kind, found in page.across(runs, row)]
    if count > 1:
        print(f"\nMedians of {count} runs:\n", page.HEADER, *(page.line(*each) for each in typical), sep="\n")
    if args.write:
        page.write(runs)
    return int(any(finding.missed for _, finding in typical))


if __name__ == "__main__":
    sys.exit(main())
