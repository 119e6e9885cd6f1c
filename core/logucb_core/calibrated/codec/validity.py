"""Checks that a stored model holds together, so that a damaged one is refused and does not fail in use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from logucb_core.calibrated.encoding.arm_table import RETIRED
from logucb_core.calibrated.encoding.scaling import Scaling, square_of
from logucb_core.calibrated.encoding.vocabulary import Vocabulary
from logucb_core.calibrated.fitting.click_model import ClickModel
from logucb_core.learner import MAX_POSITIONS

_ROWS = {"context": "# #context", "arm": "# #arm", "slots": "#", "shown": "#", "clicked": "#"}
_WEIGHTS = {"shared": "d", "levels": "slots", "effects": "seats k"}
_SIDE = {"centre": "#", "gain": "#", "squared": "#squares", "variance": "#terms", "last_used": "#"}
_LANDMARKS = {
    "sources": "#",
    "centre": "#",
    "gain": "#",
    "slopes": "# #count",
    "offsets": "#count",
    "shares": "#count",
}
# Each array's axes. Axes with one name have one length, and "#" stands for the prefix.
_AXES = {
    "arms": {"seats": "#", "counts": "# 4"},
    "prior": {"base": "k+d"},
    "layout": {"crosses": "# 2", "personal": "k"},
    **dict.fromkeys(("context", "arm"), _SIDE),
    **dict.fromkeys(("context.landmarks", "arm.landmarks"), _LANDMARKS),
    **dict.fromkeys(("weights", "fold.tilt", "fold.clicks"), _WEIGHTS),
    **dict.fromkeys(("rows", "sample", "fresh", "constraints.rows"), _ROWS),
    "constraints": {"bounds": "constraints.rows", "support": "constraints.rows"},
    "fold": {
        **dict.fromkeys(("slots", "shown", "log_odds"), "#"),
        "centre": "# d",
        "personal_centre": "# k",
        "scatter": "d d",
        "personal_scatter": "seats k k+d",
    },
}
_TYPES = {
    **dict.fromkeys(("slots", "seats", "crosses", "personal", "squared", "sources"), np.intp),
    **dict.fromkeys(("context", "arm"), np.float32),
}


def check_model(model: ClickModel, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Raise `ValueError` unless the model that was built from these arrays is sound."""
    encoder = model.encoder
    layout, arms = encoder.layout, encoder.arms
    d, k = layout.width, len(layout.per_arm)
    lengths = {"2": 2, "4": 4, "d": d, "k": k, "k+d": k + d, "arms": arms.size}
    lengths |= {"contextterms": len(layout.context.columns), "armterms": len(layout.arm.columns)}
    for prefix, parts in _AXES.items():
        for part, axes in parts.items():
            array = arrays[f"{prefix}.{part}"]
            sizes = zip(axes.replace("#", prefix).split(), array.shape, strict=True)
            fits = all(lengths.setdefault(name, size) == size for name, size in sizes)
            if not fits or array.dtype != _TYPES.get(part, np.float64) or not np.isfinite(array).all():
                raise ValueError(f"{prefix}.{part} has the wrong shape or type, or is not finite")
            if part == "slots" and not ((array >= RETIRED) & (array < arms.size)).all():
                raise ValueError(f"{prefix}.slots names an arm that there is not")
    lifts = np.array(model.data.lifts, np.float64)
    if lifts.shape != arrays["fresh.shown"].shape or not ((lifts >= 0) & (lifts < 1e100)).all():
        raise ValueError("fresh.lifts does not give each fresh row a factor")
    fit = model.fit
    if not all(1e-100 < value < 1e100 for value in (fit.renewal, fit.mean_lift, fit.overall_rate or 1)):
        raise ValueError("renewal, mean_lift or overall_rate is out of range")
    precisions = np.hstack(model.fit.prior.precision)
    if not ((precisions > 1e-100) & (precisions < 1e100)).all():
        raise ValueError("prior.base and log_multipliers give a variance that is out of range")
    if np.sort(arms.block_indices[arms.block_indices != 0]).tolist() != list(
        range(1, min(arms.block_count, arms.size))
    ):
        raise ValueError("arms.seats does not give each block one arm")
    _check_columns(encoder.contexts, layout.context)
    _check_columns(encoder.attributes, layout.arm)


def _check_columns(vocabulary: Vocabulary, scaling: Scaling) -> None:
    raw = vocabulary.columns[: len(scaling.gain)]
    if vocabulary.vector_length < 0 or not all(
        isinstance(part, str) for c in vocabulary.columns for part in c
    ):
        raise ValueError("a vocabulary is not valid")
    steps = [vocabulary.columns[i][2] for i in vocabulary.position_steps]
    if steps != list(map(str, range(1, MAX_POSITIONS)))[: len(steps)]:
        raise ValueError("the positions' columns are not in order")
    if scaling.columns != (*raw, *(square_of(raw[i]) for i in scaling.squared), *scaling.landmarks.columns):
        raise ValueError("the scaled columns are not the vocabulary's")
    sources = scaling.landmarks.sources
    if bool(len(sources)) != bool(scaling.landmarks.columns) or ((sources < 0) | (sources >= len(raw))).any():
        raise ValueError("the landmarks are not measured in the vocabulary's columns")
