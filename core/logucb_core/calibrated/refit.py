"""A refit: remeasure the columns, solve again from the rows, relearn the prior, and bound the state's size.

It is a pure function of the model, so any thread can run it, and every replica gets the same result.
"""

from __future__ import annotations

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, Indices, Mask
from logucb_core.calibrated import constraints, newton
from logucb_core.calibrated.arm_table import RETIRED
from logucb_core.calibrated.design import Weights, run_sums, runs
from logucb_core.calibrated.model import Model
from logucb_core.calibrated.posterior import Posterior
from logucb_core.calibrated.prior import Prior
from logucb_core.calibrated.rows import Rows, even_spread
from logucb_core.calibrated.vocabulary import CATEGORY, NUMBER, Vocabulary

_SAMPLE_ROWS = 512
# Landmarks are placed again when the data has grown this many times.
_LANDMARK_GROWTH = 2
# A column must have been out of use for this many events before it gives way to another.
_IDLE_EVENTS = 100_000
# Seats share a budget of matrix cells, so wide models have fewer.
_MAX_SEATS, _SEAT_CELLS = 512, 1_500_000
# The largest move in log-odds left to one last Newton step, before and after learning the prior.
_ROUGH, _FINE = 0.3, 0.1


def refit(old: Model, now: float) -> tuple[Model, Posterior]:
    """The refitted model at event time `now`, and its posterior. A numerical failure is a `LinAlgError`."""
    model = old.copy()
    fade(model, now)
    held = float(model.rows.shown.sum() + model.fold.shown.sum())
    _take_in_fresh(model)
    model.constraints = model.constraints.aged(held / model.shown if model.shown else 0)
    _lay_out(model)
    _rearrange(model, np.arange(model.arms.slot_count))

    problem, posterior, step = newton.solve(model.problem(model.rows), _ROUGH)
    problem = problem.moved(step)
    model.prior = model.prior.learned(problem.weights, posterior.variances(problem.owners), _identity(model))
    model.weights, model.fold = problem.weights, problem.fold
    problem = model.problem(model.rows) if _shrink(model) else problem._replace(prior=model.prior)

    problem, posterior, _ = newton.solve(problem, _FINE)
    model.weights, model.fold = problem.weights, problem.fold
    log_odds = np.append(model.weights.log_odds(problem.design), model.fold.log_odds)
    model.kappa = float(1 / logistic.slope(min(np.abs(log_odds).max(initial=0), 600)))
    _constrain(model, posterior)
    return model, posterior


def fade(model: Model, now: float) -> None:
    """Weigh everything as of `now`."""
    if model.settings.half_life and now > model.time:
        model.reweigh(0.5 ** ((now - model.time) / model.settings.half_life))
    model.time = now


def _take_in_fresh(model: Model) -> None:
    every = model.all_rows()
    fresh = every.take(slice(model.rows.size, None))
    model.arms.tally(fresh.slots, fresh.shown, fresh.clicked, model.events)
    keys = even_spread(model.events - fresh.size, model.events)
    entering = keys.argsort()[:_SAMPLE_ROWS]
    sample = Rows.join([model.sample, fresh.take(entering)._replace(shown=keys[entering])])
    model.sample = sample.take(sample.shown.argsort(kind="stable")[:_SAMPLE_ROWS])
    model.rows, model.fresh = every.merged(), []
    model.constraints = model.constraints._replace(rows=model.widened(model.constraints.rows))
    context_used, arm_used = (
        np.where(
            raw.any(axis=0), model.events, np.append(used, np.full(raw.shape[1] - len(used), model.events))
        )
        for raw, used in zip((fresh.context, fresh.arm), model.last_used, strict=True)
    )
    model.last_used = context_used, arm_used
    _drop_idle_columns(model)


def _drop_idle_columns(model: Model) -> None:
    """Make room when values that recur are being refused a column."""
    sides = model.contexts, model.attributes
    context, arm = (
        _in_use(side, model.events - used) for side, used in zip(sides, model.last_used, strict=True)
    )
    if context.all() and arm.all():
        return

    def narrowed(rows: Rows) -> Rows:
        return rows._replace(
            context=rows.context.compress(context, axis=1), arm=rows.arm.compress(arm, axis=1)
        )

    model.contexts, model.attributes = (
        side.without({column for column, keep in zip(side.columns, kept, strict=True) if not keep})
        for side, kept in zip(sides, (context, arm), strict=True)
    )
    model.last_used = model.last_used[0][context], model.last_used[1][arm]
    model.rows, model.sample = narrowed(model.rows).merged(), narrowed(model.sample)
    model.constraints = constraints.Constraints.empty()


def _in_use(vocabulary: Vocabulary, idle: Floats) -> Mask:
    kept = np.ones(len(idle), dtype=bool)
    if vocabulary.starved:
        idle = idle * [kind in (NUMBER, CATEGORY) for kind, _, _ in vocabulary.columns]
        idlest = np.argsort(-idle, kind="stable")[: vocabulary.budget // 8]
        kept[idlest[idle[idlest] >= _IDLE_EVENTS]] = False
    return kept


def _lay_out(model: Model) -> None:
    sizes = model.arms.slot_count, model.arms.seat_count
    model.weights, model.fold = model.weights.padded(*sizes), model.fold.padded(*sizes)
    old = model.layout
    # Folded rows cannot be measured against new landmarks, so those that they were folded with stay.
    anew = model.events >= model.landmarks_due and not (
        len(model.fold.slots) and old.context.landmarks.columns
    )
    if anew:
        model.landmarks_due = _LANDMARK_GROWTH * model.events
    context = old.context.remeasured(
        model.contexts.columns, model.sample.context, model.rows.context, True, anew
    )
    arm = old.arm.remeasured(model.attributes.columns, model.sample.arm, model.rows.arm, curved=False)
    new = old.rebuilt(context, arm, 2 * model.settings.max_columns, model.clicked)
    if new is old:
        return
    owners, back, (shared, levels, effects) = model.arms.owners(), new.change_to(old), model.weights
    levels = levels + np.bincount(owners, effects @ back.shift, len(levels))
    model.weights = Weights(shared @ back.shared, levels, effects @ back.personal)
    model.fold = model.fold.changed(old.change_to(new), owners)
    model.layout, model.prior = new, Prior(new, model.prior.log_multipliers)


def _identity(model: Model) -> float:
    """The largest share of an attribute's variance that arm ids account for, or 1 if there is no telling."""
    sample = model.sample.take(model.sample.slots != RETIRED).by_arm()
    if sample.size < 2:
        return 1.0
    values = model.layout.arm.apply(sample.arm)
    bounds = runs(sample.slots)[1]
    sizes, total = np.diff(bounds), values.var(axis=0)
    if sample.size - len(sizes) < 32 or len(sizes) < 2 or total.max(initial=0) < 1e-9:
        return 1.0
    within = values - (run_sums(values, bounds) / sizes[:, None]).repeat(sizes, axis=0)
    varied = total >= 1e-9
    freedom = sample.size - len(sizes)
    unexplained = ((within**2).sum(axis=0)[varied] / freedom / total[varied]).min()
    # Ids that mean nothing still account for a little, by chance. This is three standard errors of that.
    chance = 3 * (2 * len(sizes) / (sample.size * freedom)) ** 0.5
    return max(0.0, float(1 - unexplained * (1 + chance)))


def _rearrange(model: Model, kept: Indices) -> Indices:
    """Keep these slots and hand out the seats again. Returns each old slot's new one."""
    k = len(model.layout.personal)
    max_seats = min(_MAX_SEATS, _SEAT_CELLS // (k * (k + model.layout.width))) if k else 0
    new_slots = np.full(model.arms.slot_count, RETIRED)
    new_slots[kept] = np.arange(len(kept))
    if len(kept) == len(new_slots) and max_seats == model.arms.max_seats == 0:
        return new_slots
    model.arms, sources = model.arms.rearranged(kept, max_seats)
    model.weights = Weights(model.weights.shared, model.weights.levels[kept], model.weights.effects[sources])
    model.fold = model.fold.rearranged(kept, new_slots, sources, model.arms.owners()[sources == 0])
    return new_slots


def _shrink(model: Model) -> bool:
    """Fold the oldest rows and age out the idlest arms, if there are too many. Says whether there were."""
    rows, kept = model.rows, model.arms.survivors(model.settings.max_arms)
    folded = ~np.isin(rows.slots, np.append(kept, RETIRED))
    if rows.size > model.settings.max_rows * 3 // 4:
        # Folding down to half leaves room for that many events before size alone calls for another refit.
        folded[: rows.size - model.settings.max_rows // 2] = True
    elif len(kept) == model.arms.slot_count:
        return False
    _fold(model, rows.take(folded))
    model.rows = rows.take(~folded)
    if len(kept) < model.arms.slot_count:
        new_slots = _rearrange(model, kept)
        _fold(model, rows.take(slice(0)))
        model.rows = model.rows._replace(slots=new_slots[model.rows.slots])
        model.sample = model.sample._replace(slots=new_slots[model.sample.slots])
        bounded = model.constraints.rows._replace(slots=new_slots[model.constraints.rows.slots])
        model.constraints = model.constraints._replace(rows=bounded).take(bounded.slots != RETIRED)
    return True


def _fold(model: Model, rows: Rows) -> None:
    design = model.design(rows)
    log_odds = model.weights.log_odds(design)
    model.fold = model.fold.absorbing(design, log_odds, rows.shown, rows.clicked, model.arms.seats)


def _constrain(model: Model, posterior: Posterior) -> None:
    """Renew W_t: drop bounds that the data has refuted, and bound the rows that were shown last."""
    limit = model.settings.max_constraints
    radius = constraints.radius(model.events)

    def estimate(rows: Rows) -> tuple[Floats, Floats]:
        if not rows.size:
            return np.zeros(0), np.zeros(0)
        design = model.design(rows)
        whitened = posterior.whiten(design)
        return model.weights.log_odds(design) + whitened.shift, radius * np.sqrt(whitened.variance())

    latest = model.rows.take(slice(max(0, model.rows.size - (limit + 3) // 4), None))
    latest = latest.take((latest.shown > 0) & (latest.slots != RETIRED))
    standing = model.constraints.unrefuted(*estimate(model.constraints.rows))
    model.constraints = standing.including(latest, *estimate(latest), limit)
