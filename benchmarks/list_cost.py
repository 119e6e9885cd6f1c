"""What a list costs beside one arm's decision, in batches, through a real server.

    python -m benchmarks.list_cost

Each run has a new server and an empty store. A cost is the time for one request at the peak rate. The runs of
a row take turns, and its ratio is the median over the rounds.
"""

import argparse
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

from logucb.client.channels import Target
from logucb.offline.load import Plan, Workload, generate
from logucb.text import table
from tests.support.server import ServerProcess

TARGET = 2.0


def cost(workload: Workload, plan: Plan) -> float:
    """In microseconds."""
    with tempfile.TemporaryDirectory() as folder, ServerProcess(Path(folder)) as server:
        results = generate(Target(server.address), workload, plan)
    if results.errors or results.unrecorded or not results.decisions:
        raise RuntimeError(f"the run was not clean: {results.summary()}")
    return 1e6 * results.seconds / results.decisions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=5.0, help="of each run, after as long a warm-up")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--kinds", nargs="+", default=["packed", "named"])
    args = parser.parse_args()
    plan = Plan(rpc="batch", batch_size=200, concurrency=2, seconds=args.seconds, warmup=args.seconds)
    rows = [["20 arms", "one arm, µs", "a list of 5, µs", "ratio", f"at most {TARGET:g}"]]
    for kind in args.kinds:
        one = Workload(kind=kind)
        pairs = [(cost(one, plan), cost(replace(one, positions=5), plan)) for _ in range(args.rounds)]
        ratio = statistics.median(listed / single for single, listed in pairs)
        costs = [f"{statistics.median(column):.0f}" for column in zip(*pairs, strict=True)]
        rows.append([kind, *costs, f"{ratio:.2f}", "met" if ratio <= TARGET else "missed"])
    print(table(rows))


if __name__ == "__main__":
    main()
