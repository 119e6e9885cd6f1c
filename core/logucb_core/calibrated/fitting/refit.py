"""A refit: remeasure the columns, solve again from the rows, relearn the prior, and bound the state's size.

It is a pure function of the model, so any thread can run it, and every replica gets the same result.
"""

import math
import statistics
from typing import NamedTuple

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, Indices, Mask, Singles
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.arm_table import RETIRED
from logucb_core.calibrated.encoding.design import Weights, run_sums, runs
from logucb_core.calibrated.encoding.rows import Rows, even_spread
from logucb_core.calibrated.encoding.vocabulary import CATEGORY, NUMBER, Vocabulary
from logucb_core.calibrated.feedback import imputation
from logucb_core.calibrated.fitting import constraints, newton
from logucb_core.calibrated.fitting.click_model import ClickModel, Fit
from logucb_core.calibrated.fitting.posterior import Posterior
from logucb_core.calibrated.fitting.prior import Prior


class Revision(NamedTuple):
    """For each arm index: the factors on its past and on its impressions, and the clicks then expected."""

    kept: Floats
    exposures: Floats
    expected: Floats


def refit(old: ClickModel, now: float, revision: Revision | None = None) -> tuple[ClickModel, Posterior]:
    """The refitted model at event time `now`, and its posterior. A numerical failure is a `LinAlgError`."""
    model = old.copy()
    data, fit = model.data, model.fit
    data.fade(now)
    held = float(data.rows.shown.sum() + data.fold.shown.sum())
    fit.mean_lift = _mean_lift(model, held)
    _take_in_fresh(model)
    fit.constraints = fit.constraints.aged(held / data.shown if data.shown else 0)
    exposure = 1.0 if revision is None else _revise(model, revision)
    _lay_out(model)
    _rearrange(model, np.arange(model.encoder.arms.size))

    # With many arms, a problem and a posterior are large, so neither is held for longer than it is needed.
    problem, has_tail = model.problem(data.rows), model.encoder.contexts.wide or model.encoder.attributes.wide
    expected_before = _expected_clicks(problem) if has_tail else 0.0
    problem, posterior, step = newton.solve(problem, tuning.ROUGH_TOLERANCE)
    variances = posterior.variances(problem.owners)
    del posterior
    problem = problem.moved(step)
    fit.prior = fit.prior.learned(problem.weights, variances, _identity(model))
    fit.weights, data.fold = problem.weights, problem.fold
    problem = model.problem(data.rows) if _shrink(model) else problem._replace(prior=fit.prior)

    problem, posterior, _ = newton.solve(problem, tuning.FINE_TOLERANCE)
    fit.weights, data.fold = problem.weights, problem.fold
    log_odds = np.append(fit.weights.log_odds(problem.design), data.fold.log_odds)
    if has_tail:
        expected = _expected_clicks(problem)
        _renew(fit, exposure * expected / expected_before, expected * fit.mean_lift / (data.shown + 1e-9))
    fit.kappa = float(1 / logistic.slope(min(np.abs(log_odds).max(initial=0), 600)))
    _constrain(model, posterior)
    return model, posterior


def _revise(model: ClickModel, revision: Revision) -> float:
    """Count the past as it is now understood. Returns the factor on all expected clicks that are kept."""
    arms, data, fit = model.encoder.arms, model.data, model.fit
    kept, exposures, expected = revision
    data.fold = data.fold.padded(arms.size, arms.block_count)
    unrevised = float(
        data.rows.shown @ kept[data.rows.arm_indices] + data.fold.shown @ kept[data.fold.arm_indices]
    )
    data.revise(kept, exposures, arms.owners())
    if unrevised and data.shown:
        fit.mean_lift *= data.shown / unrevised
    # A bound rests on the past as it was counted then.
    steady = (kept == 1) & (np.abs(np.log(exposures)) < tuning.NOTABLE_CHANGE)
    fit.constraints = fit.constraints.take(steady[fit.constraints.rows.arm_indices])
    return float((expected.sum() + 1e-9) / ((expected / exposures).sum() + 1e-9))


def _mean_lift(model: ClickModel, held: float) -> float:
    """Over all impressions, given the weight of those that were there at the last refit."""
    data = model.data
    lifts = [lift for lift in data.lifts if lift]
    if not (lifts and data.shown > held):
        return model.fit.mean_lift
    return data.shown / (held / model.fit.mean_lift + (data.shown - held) / statistics.fmean(lifts))


def _renew(fit: Fit, head_change: float, overall_rate: float) -> None:
    """Pass a change in the clicks that the head expects on to the tail, as far as the click rate has changed.

    Where the head only offsets the tail, or undoes a passing error, feeding that back would drive them apart.
    """
    change = statistics.median([1.0, head_change, overall_rate / (fit.overall_rate or overall_rate)])
    fit.renewal, fit.overall_rate = min(max(fit.renewal * change, 1e-30), 1e30), overall_rate


def _expected_clicks(problem: newton.Problem) -> float:
    rows = problem.shown @ logistic.mean(problem.weights.log_odds(problem.design))
    return float(rows + problem.fold.shown @ logistic.mean(problem.fold.log_odds)) + 1e-9


def _take_in_fresh(model: ClickModel) -> None:
    encoder, data, fit = model.encoder, model.data, model.fit
    # Folded rows would lack the column, so what they taught of like entries' products would be learned again.
    if not (len(data.fold.arm_indices) and encoder.layout.crosses_like_entries) and encoder.add_dot_column():
        data.rows, data.sample, *data.fresh = encoder.with_held_dots([data.rows, data.sample, *data.fresh])
        fit.constraints = constraints.Constraints.empty()
    every = model.all_rows()
    fresh = every.take(slice(data.rows.size, None))
    encoder.arms.tally(fresh.arm_indices, fresh.shown, fresh.clicked, data.events)
    keys = even_spread(data.events - fresh.size, data.events)
    entering = keys.argsort()[: tuning.SAMPLE_ROWS]
    sample = Rows.join([data.sample, fresh.take(entering)._replace(shown=keys[entering])])
    data.sample = sample.take(sample.shown.argsort(kind="stable")[: tuning.SAMPLE_ROWS])
    data.rows, data.fresh, data.lifts = every.merged().covering_clicks(), [], []
    fit.constraints = fit.constraints._replace(rows=encoder.widened(fit.constraints.rows))
    context_used, arm_used = (
        np.where(
            raw.any(axis=0), data.events, np.append(used, np.full(raw.shape[1] - len(used), data.events))
        )
        for raw, used in zip((fresh.context, fresh.arm), encoder.last_used, strict=True)
    )
    encoder.last_used = context_used, arm_used
    _drop_columns(model)


def _drop_columns(model: ClickModel) -> None:
    """Take columns from values that have gone idle, or that got one at first sight and belong in the tail."""
    encoder, data = model.encoder, model.data
    sides = encoder.contexts, encoder.attributes
    context, arm = (
        _in_use(side, data.events - used) & ~_unearned(side, sample, data.clicked)
        for side, used, sample in zip(sides, encoder.last_used, data.sample[:2], strict=True)
    )
    for side in sides:
        side.wide = frozenset(side.refused)
    if context.all() and arm.all():
        return

    def narrowed(rows: Rows) -> Rows:
        return rows._replace(
            context=rows.context.compress(context, axis=1), arm=rows.arm.compress(arm, axis=1)
        )

    encoder.contexts, encoder.attributes = (
        side.without({column for column, keep in zip(side.columns, kept, strict=True) if not keep})
        for side, kept in zip(sides, (context, arm), strict=True)
    )
    encoder.last_used = encoder.last_used[0][context], encoder.last_used[1][arm]
    data.rows, data.sample = narrowed(data.rows).merged(), narrowed(data.sample)
    model.fit.constraints = constraints.Constraints.empty()


def _unearned(vocabulary: Vocabulary, sample: Singles, clicks: float) -> Mask:
    """Mark the columns of features that have just turned out wide, unless they hold a click's worth."""
    names = vocabulary.refused - vocabulary.wide
    new = np.array([kind == CATEGORY and name in names for kind, name, _ in vocabulary.columns], dtype=bool)
    new[new] = (np.count_nonzero(sample[:, new], axis=0) + 1) * clicks < len(sample)
    return new


def _in_use(vocabulary: Vocabulary, idle: Floats) -> Mask:
    """When values that recur are being refused a column, the idlest columns make room."""
    kept = np.ones(len(idle), dtype=bool)
    if vocabulary.starved:
        idle = idle * [kind in (NUMBER, CATEGORY) for kind, _, _ in vocabulary.columns]
        idlest = np.argsort(-idle, kind="stable")[: int(tuning.EVICTED_COLUMN_SHARE * vocabulary.budget)]
        kept[idlest[idle[idlest] >= tuning.IDLE_EVENTS]] = False
    return kept


def _lay_out(model: ClickModel) -> None:
    encoder, data, fit = model.encoder, model.data, model.fit
    sizes = encoder.arms.size, encoder.arms.block_count
    fit.weights, data.fold = fit.weights.padded(*sizes), data.fold.padded(*sizes)
    old = encoder.layout
    # Folded rows cannot be measured against new landmarks, so those that they were folded with stay.
    anew = data.events >= encoder.landmarks_due and not (
        len(data.fold.arm_indices) and old.context.landmarks.columns
    )
    if anew:
        encoder.landmarks_due = tuning.LANDMARK_GROWTH * data.events
    context = old.context.remeasured(
        encoder.contexts.columns, data.sample.context, data.rows.context, True, anew
    )
    arm = old.arm.remeasured(encoder.attributes.columns, data.sample.arm, data.rows.arm, curved=False)
    new = old.rebuilt(context, arm, tuning.CROSSES_PER_COLUMN * model.settings.max_columns, data.clicked)
    if new is old:
        return
    owners, back, (shared, levels, effects) = encoder.arms.owners(), new.change_to(old), fit.weights
    levels = levels + np.bincount(owners, effects @ back.shift, len(levels))
    fit.weights = Weights(shared @ back.shared, levels, effects @ back.per_arm)
    data.fold = data.fold.changed(old.change_to(new), owners)
    encoder.layout, fit.prior = new, Prior(new, fit.prior.log_multipliers)
    if ranges := model.ranges():
        data.fold = imputation.with_new_columns(data.fold, encoder.arms.block_indices, ranges, old, new)


def _identity(model: ClickModel) -> float:
    """The largest share of an attribute's variance that arm ids account for, or 1 if there is no telling."""
    sample = model.data.sample.take(model.data.sample.arm_indices != RETIRED).by_arm()
    if sample.size < 2:
        return 1.0
    values = model.encoder.layout.arm.apply(sample.arm)
    bounds = runs(sample.arm_indices)[1]
    sizes, total = np.diff(bounds), values.var(axis=0)
    if sample.size - len(sizes) < tuning.IDENTITY_REPEATS or len(sizes) < 2 or total.max(initial=0) < 1e-9:
        return 1.0
    within = values - (run_sums(values, bounds) / sizes[:, None]).repeat(sizes, axis=0)
    varied = total >= 1e-9
    freedom = sample.size - len(sizes)
    unexplained = ((within**2).sum(axis=0)[varied] / freedom / total[varied]).min()
    # Ids that mean nothing still account for a little, by chance. This is a few standard errors of that.
    chance = tuning.IDENTITY_STANDARD_ERRORS * (2 * len(sizes) / (sample.size * freedom)) ** 0.5
    return max(0.0, float(1 - unexplained * (1 + chance)))


def _rearrange(model: ClickModel, kept: Indices) -> Indices:
    """Keep these arms and assign the blocks again. Returns each old arm index's new one."""
    encoder, data, fit = model.encoder, model.data, model.fit
    k = len(encoder.layout.per_arm)
    max_blocks = min(tuning.MAX_BLOCKS, tuning.BLOCK_CELLS // (k * (k + encoder.layout.width))) if k else 0
    new_indices = np.full(encoder.arms.size, RETIRED)
    new_indices[kept] = np.arange(len(kept))
    if len(kept) == len(new_indices) and max_blocks == encoder.arms.max_blocks == 0:
        return new_indices
    encoder.arms, sources = encoder.arms.rearranged(kept, max_blocks, data.click_rate)
    fit.weights = Weights(fit.weights.shared, fit.weights.levels[kept], fit.weights.effects[sources])
    data.fold = data.fold.rearranged(kept, new_indices, sources, encoder.arms.owners()[sources == 0])
    if (sources[1:] == 0).any() and (ranges := model.ranges()):
        data.fold = imputation.with_effects(
            data.fold, encoder.arms.block_indices, ranges, (sources == 0)[:, None]
        )
    return new_indices


def _shrink(model: ClickModel) -> bool:
    """Fold the oldest rows and age out the idlest arms, if there are too many. Says whether there were."""
    encoder, data, fit = model.encoder, model.data, model.fit
    rows, kept = data.rows, encoder.arms.survivors(model.settings.max_arms)
    folded = ~np.isin(rows.arm_indices, np.append(kept, RETIRED))
    if rows.size > tuning.FOLD_ABOVE * model.settings.max_rows:
        folded[: rows.size - int(tuning.FOLD_DOWN_TO * model.settings.max_rows)] = True
    elif len(kept) == encoder.arms.size:
        return False
    _fold(model, rows.take(folded))
    data.rows = rows.take(~folded)
    if len(kept) < encoder.arms.size:
        new_indices = _rearrange(model, kept)
        _fold(model, rows.take(slice(0)))
        data.rows = data.rows._replace(arm_indices=new_indices[data.rows.arm_indices])
        data.sample = data.sample._replace(arm_indices=new_indices[data.sample.arm_indices])
        bounded = fit.constraints.rows._replace(arm_indices=new_indices[fit.constraints.rows.arm_indices])
        fit.constraints = fit.constraints._replace(rows=bounded).take(bounded.arm_indices != RETIRED)
    return True


def _fold(model: ClickModel, rows: Rows) -> None:
    design = model.encoder.design(rows)
    log_odds = model.fit.weights.log_odds(design)
    model.data.fold = model.data.fold.absorbing(
        design, log_odds, rows.shown, rows.clicked, model.encoder.arms.block_indices
    )


def _constrain(model: ClickModel, posterior: Posterior) -> None:
    """Renew W_t: drop bounds that the data has refuted, and bound the rows that were shown last."""
    data, fit = model.data, model.fit
    limit = model.settings.max_constraints
    radius = constraints.radius(data.events)

    def estimate(rows: Rows) -> tuple[Floats, Floats]:
        if not rows.size:
            return np.zeros(0), np.zeros(0)
        design = model.encoder.design(rows)
        whitened = posterior.whiten(design)
        return fit.weights.log_odds(design) + whitened.shift, radius * np.sqrt(whitened.variance())

    renewed = math.ceil(tuning.RENEWED_BOUND_SHARE * limit)
    latest = data.rows.take(slice(max(0, data.rows.size - renewed), None))
    latest = latest.take((latest.shown > 0) & (latest.arm_indices != RETIRED))
    standing = fit.constraints.unrefuted(*estimate(fit.constraints.rows))
    fit.constraints = standing.including(latest, *estimate(latest), limit)
