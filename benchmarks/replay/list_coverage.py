"""How often replay's 95% intervals hold the true value of a policy that learns to rank lists.

python -m benchmarks.replay.list_coverage [--runs 100] [--lists 1500] [--case CASE]...

The logging policy fills three positions in turn, in proportion to fixed and unequal scores. The truth is what
the replayed policy's own chances, as they were at each list, earn under the world's click rates.
"""

from __future__ import annotations

import argparse
from collections import Counter
from itertools import permutations

import numpy as np
from scipy import stats

from logucb_core import Arms, Features, LoggedDecision, Settings
from logucb_core.evaluation.chunks import Chunk
from logucb_core.evaluation.trial import Trial

CASES = ("clicks", "values", "bunched", "conditional")
ARMS, POSITIONS = 6, 3
INTERVALS = ("ips", "snips", "dr", "lift")
# Where the chunks end, as shares of the log. Few chunks keep a run short.
_CHUNK_ENDS = (0.05, 0.2, 0.5, 1.0)
# In the "bunched" case, only this share of users ever click.
_CLICKERS = 0.15


def covered(case: str, lists: int, seed: int) -> list[str]:
    """The intervals of one run that hold the truth."""
    rng = np.random.default_rng([seed, CASES.index(case)])
    rates = np.array([[1.0], [0.6], [0.4]]) * rng.uniform(0.02, 0.12, ARMS)
    values = rng.uniform(0.5, 3.0, ARMS) if case == "values" else np.ones(ARMS)
    scores = rng.permutation(np.geomspace(1, 6, ARMS))
    rankings = np.array(list(permutations(range(ARMS), POSITIONS)))
    left = scores.sum() - scores[rankings].cumsum(axis=1) + scores[rankings]
    conditional = scores[rankings] / left
    chances = conditional.prod(axis=1)
    marginal = np.array([np.bincount(column, chances) for column in rankings.T])

    drawn = rng.choice(len(rankings), lists, p=chances)
    keenness = (rng.random((lists, 1)) < _CLICKERS) / _CLICKERS if case == "bunched" else 1.0
    clicks = rng.random((lists, POSITIONS)) < keenness * rates[range(POSITIONS), rankings[drawn]]
    context, arms = Features(), Arms(map(str, range(ARMS)))
    bids = tuple(values.tolist()) if case == "values" else None
    log = []
    for number, ranking in enumerate(drawn):
        for position, arm in enumerate(rankings[ranking].tolist()):
            propensity, free = marginal[position, arm], None
            if case == "conditional":
                propensity = conditional[ranking, position]
                free = float(np.prod(1 - scores[arm] / left[ranking, :position]))
            decision = LoggedDecision(context, arms, arm, bool(clicks[number, position]), propensity)
            log.append(decision.at(position, number, values=bids, availability=free))

    trial, earned, start = Trial(Settings(), seed), 0.0, 0
    for share in _CHUNK_ENDS:
        chunk = Chunk(log[start : POSITIONS * round(share * lists)])
        policy = trial.step(chunk, [decision.event() for decision in chunk.decisions])
        earned += chunk.expected(policy, [(rates * values)[chunk.blocks[0].positions]]).sum()
        start += len(chunk)
    truth, logged = earned / len(log), (marginal * rates * values).sum() / POSITIONS
    result = trial.result()
    held = [name for name in INTERVALS[:3] if (e := getattr(result, name)).low <= truth <= e.high]
    return held + ["lift"] * bool(
        result.lift is None or result.lift.low <= truth / logged - 1 <= result.lift.high
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--lists", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=1000, help="the first run's")
    parser.add_argument("--case", action="append", choices=CASES)
    args = parser.parse_args()
    # Intervals that cover 95% of the time fall below this count in one cell of 500.
    fewest = stats.binom.ppf(0.002, args.runs, 0.95)
    print(f"{'case':12}", *(f"{name:>6}" for name in INTERVALS))
    worst = args.runs
    for case in args.case or CASES:
        counts: Counter[str] = Counter()
        for run in range(args.runs):
            counts.update(covered(case, args.lists, args.seed + run))
        print(f"{case:12}", *(f"{counts[name] / args.runs:6.3f}" for name in INTERVALS), flush=True)
        worst = min(worst, *(counts[name] for name in INTERVALS))
    print(f"lowest coverage {worst / args.runs:.3f}; below {fewest / args.runs:.3f} fails")
    return int(worst < fewest)


if __name__ == "__main__":
    raise SystemExit(main())
