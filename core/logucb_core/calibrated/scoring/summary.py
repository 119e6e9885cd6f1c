"""Each arm's estimated click rate on the traffic that it was shown, had that been at the first position."""

import numpy as np

from logucb_core import logistic
from logucb_core.calibrated.dynamics.outlook import Outlook
from logucb_core.calibrated.encoding.arm_table import RETIRED
from logucb_core.calibrated.fitting.online_fit import OnlineFit
from logucb_core.calibrated.fitting.tail import Tail
from logucb_core.learner import ArmSummary


def top_arms(online: OnlineFit, outlook: Outlook, tail: Tail, count: int) -> list[ArmSummary]:
    """The arms with the highest click rates, best first, with 95% intervals."""
    model = online.model.copy()
    encoder, data = model.encoder, model.data
    rows = model.all_rows()
    fresh = rows.take(slice(data.rows.size, None))
    encoder.arms.tally(fresh.arm_indices, fresh.shown, fresh.clicked, data.events)
    problem, steps = model.problem(rows), encoder.layout.position_steps
    at_first = -encoder.layout.context.centre[steps - 1]
    if len(steps):
        # With the steps' weights at zero, every row has the log-odds of the first position.
        step, weights = problem.weights.times(0.0), problem.weights.shared[steps]
        step.shared[0], step.shared[steps] = weights @ at_first, -weights
        problem = problem.moved(step)
    # Folding everything gives each arm one row: the centre of the traffic that it was shown.
    log_odds = problem.weights.log_odds(problem.design)
    fold = problem.fold.absorbing(
        problem.design, log_odds, problem.shown, problem.clicked, problem.block_indices
    )
    if not len(fold.arm_indices):
        return []
    fold.centre[:, steps] = at_first
    whitened = online.posterior.whiten(fold.design(problem.block_indices))
    rows_now = outlook.rows_of(fold.arm_indices)
    log_odds = fold.log_odds + whitened.shift + outlook.offsets[rows_now]
    room = 1.96 * np.sqrt(whitened.variance() + outlook.variances[rows_now])
    rates = logistic.mean([log_odds, log_odds - room, log_odds + room]).T
    ids = {index: arm_id for arm_id, index in encoder.arms.index_of.items()}
    if tail.active:
        lifts = tail.lifts([ids.get(index, "") for index in fold.arm_indices.tolist()])
        rates = np.minimum(rates * lifts[:, None], 1)
    order = np.lexsort((-log_odds, -rates[:, 0])).tolist()
    ranked = [row for row in order if fold.arm_indices[row] != RETIRED]
    counts = encoder.arms.counts[fold.arm_indices, :2].astype(int)
    return [
        ArmSummary(ids[fold.arm_indices[row]], *counts[row].tolist(), *rates[row].tolist())
        for row in ranked[:count]
    ]
