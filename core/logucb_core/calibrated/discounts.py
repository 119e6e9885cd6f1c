"""Weighing the past down after a change: all of it, and further that of an arm which fell alone."""

from __future__ import annotations

import numpy as np

from logucb_core.calibrated.changes import Change
from logucb_core.calibrated.constraints import Constraints
from logucb_core.calibrated.model import Model
from logucb_core.calibrated.rows import Rows

_REMEMBERED = 8
# An arm that fell keeps this many clicks' worth of its past: enough to tell soon if the alarm was false.
_KEPT_CLICKS = 15


def discount(model: Model, change: Change, before: float) -> None:
    """Weigh down everything so far, and any click still to come for an impression `before` that time."""
    model.reweigh(change.factor)
    model.discounts = (*model.discounts[1 - _REMEMBERED :], (before, change.factor))
    model.constraints = Constraints.empty()
    # An arm that has aged out since the evidence came has no past left.
    if change.arm_id is not None and model.arms.clicks_of(change.arm_id):
        factor = _discount_arm(model, model.arms.slots[change.arm_id])
        model.arm_discounts = (*model.arm_discounts[1 - _REMEMBERED :], (change.arm_id, before, factor))


def _discount_arm(model: Model, slot: int) -> float:
    """Returns the factor."""
    rows = Rows.join([model.rows, *model.fresh])
    clicked = float(rows.clicked[rows.slots == slot].sum() + model.fold.clicks.levels[slot])
    factor = _KEPT_CLICKS / max(clicked, _KEPT_CLICKS)
    model.shown -= (1 - factor) * float(model.shown_by_arm()[slot])
    model.clicked -= (1 - factor) * clicked
    model.rows, *model.fresh = (
        part.faded(np.where(part.slots == slot, factor, 1)) for part in (model.rows, *model.fresh)
    )
    model.fold = model.fold.with_arm_faded(slot, int(model.arms.seats[slot]), factor)
    return factor
