"""A dry run, with the features that moved each candidate."""

import math
from itertools import chain, islice

import numpy as np

from logucb.engine.errors import PreconditionError
from logucb.engine.insights.copies import Copy
from logucb.replica.examples import as_events
from logucb.replica.replica import Replica
from logucb.wire import limits
from logucb.wire.features import assemble_arms, decode_features
from logucb.wire.insights import Contribution, ExplainedCandidate, Explanation
from logucb.wire.values import Candidates
from logucb_core import Arms, Features
from logucb_core.arrays import Floats
from logucb_core.insights import contributions

_CANDIDATES, _MOST_CANDIDATES, _CONTRIBUTIONS = 20, 100, 5
_LARGEST_LOG_ODDS = 50


def usual_candidates(replica: Replica) -> Candidates:
    """For a request that names none. Call it in a job of the model's thread."""
    recent = {arm_id: blob for _, arm_id, blob in replica.history.examples.rows}
    if replica.arms:
        ids = dict.fromkeys(chain(sorted(recent.keys() & replica.arms.keys()), sorted(replica.arms)))
        blobs = {arm_id: replica.arms[arm_id] for arm_id in islice(ids, limits.CANDIDATES)}
    elif not (blobs := dict(sorted(recent.items()))):
        raise PreconditionError("arms is empty, and the model has not yet shown or registered any; give some")
    arms = assemble_arms(list(blobs), list(map(decode_features, blobs.values())))
    return Candidates(arms, tuple(blobs.values()))


def explain(copy: Copy, context: Features, arms: Arms, values: Floats | None, count: int) -> Explanation:
    bandit = copy.bandit()
    context, arms = request = bandit.read((context, arms))
    scores, (chances,) = bandit.distribution([request], np.random.default_rng(0), values=[values])
    rates, bonuses = scores.click_rate[0], scores.first_order[0] + scores.second_order[0]
    merits = (rates + bonuses) * (1 if values is None else values)
    best = np.lexsort((-merits, -chances))[: min(count or _CANDIDATES, _MOST_CANDIDATES)].tolist()
    kept = Arms.of_checked([arms.ids[index] for index in best], list(map(arms.features, best)))
    moved = contributions(bandit, context, kept, as_events(copy.examples))
    candidates = [
        ExplainedCandidate(
            arm_id,
            chances.item(index),
            rates.item(index),
            bonuses.item(index),
            None if values is None else values.item(index),
            [
                Contribution(name, source, math.exp(min(log_odds, _LARGEST_LOG_ODDS)))
                for name, source, log_odds in moved[arm_id][:_CONTRIBUTIONS]
            ],
        )
        for arm_id, index in zip(kept.ids, best, strict=True)
    ]
    return Explanation(candidates, len(arms))
