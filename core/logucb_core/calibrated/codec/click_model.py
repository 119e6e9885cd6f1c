"""The stored form of a `ClickModel`."""

from collections.abc import Sequence
from itertools import starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from logucb_core.arrays import Floats
from logucb_core.calibrated.codec.validity import check_model
from logucb_core.calibrated.encoding.arm_table import RETIRED, ArmTable
from logucb_core.calibrated.encoding.design import Weights
from logucb_core.calibrated.encoding.encoder import Encoder
from logucb_core.calibrated.encoding.landmarks import Landmarks
from logucb_core.calibrated.encoding.layout import Layout
from logucb_core.calibrated.encoding.rows import Rows
from logucb_core.calibrated.encoding.scaling import Scaling
from logucb_core.calibrated.encoding.vocabulary import Vocabulary
from logucb_core.calibrated.feedback.fold import Fold
from logucb_core.calibrated.feedback.training_data import TrainingData
from logucb_core.calibrated.fitting.click_model import ClickModel, Fit
from logucb_core.calibrated.fitting.constraints import Constraints
from logucb_core.calibrated.fitting.prior import Prior
from logucb_core.errors import SettingsError
from logucb_core.settings import Settings

Arrays = dict[str, NDArray[Any]]

# The keys of each tuple of arrays, in the order of its fields.
_ROWS = ("context", "arm", "slots", "shown", "clicked")
_WEIGHTS = ("shared", "levels", "effects")
_LANDMARKS = ("sources", "centre", "gain", "slopes", "offsets", "shares")
_SCALING = ("centre", "gain", "squared", "variance")
_FOLD = ("slots", "shown", "log_odds", "centre", "personal_centre", "scatter", "personal_scatter")


def dump_model(model: ClickModel) -> tuple[dict[str, Any], Arrays]:
    encoder, data, fit = model.encoder, model.data, model.fit
    arms, layout = encoder.arms.copy(), encoder.layout
    values = {
        "vocabularies": [dump_vocabulary(encoder.contexts), dump_vocabulary(encoder.attributes)],
        "scaled_columns": [layout.context.columns, layout.arm.columns],
        "arm_ids": list(arms.index_of),
        "max_seats": arms.max_blocks,
        "log_multipliers": fit.prior.log_multipliers,
        "events": data.events,
        "time": data.time,
        "shown": data.shown,
        "clicked": data.clicked,
        "kappa": fit.kappa,
        "landmarks_due": encoder.landmarks_due,
    }
    values |= {"renewal": fit.renewal, "mean_lift": fit.mean_lift, "overall_rate": fit.overall_rate}
    return values, {
        "fresh.lifts": np.array(data.lifts, np.float64),
        "arms.seats": arms.block_indices,
        "arms.counts": arms.counts,
        "layout.crosses": layout.crosses,
        "layout.personal": layout.per_arm,
        "prior.base": fit.prior.base,
        **_dump_side("context", layout.context, encoder.last_used[0]),
        **_dump_side("arm", layout.arm, encoder.last_used[1]),
        **_keyed("weights", _WEIGHTS, fit.weights),
        **_keyed("fold", _FOLD, data.fold[:-2]),
        **_keyed("fold.tilt", _WEIGHTS, data.fold.tilt),
        **_keyed("fold.clicks", _WEIGHTS, data.fold.clicks),
        **_keyed("constraints.rows", _ROWS, fit.constraints.rows),
        "constraints.bounds": fit.constraints.bounds,
        "constraints.support": fit.constraints.support,
        **_keyed("rows", _ROWS, data.rows),
        **_keyed("sample", _ROWS, data.sample),
        **_keyed("fresh", _ROWS, Rows.join([Rows.empty(), *data.fresh])),
    }


def load_model(values: dict[str, Any], arrays: Arrays, settings: Settings) -> ClickModel:
    def read(prefix: str, keys: Sequence[str]) -> list[Any]:
        return [arrays[f"{prefix}.{key}"] for key in keys]

    def scaling(side: str, columns: list[Any]) -> Scaling:
        centre, gain, squared, variance = read(side, _SCALING)
        landmarks = Landmarks(*read(f"{side}.landmarks", _LANDMARKS))
        return Scaling(tuple(map(tuple, columns)), centre, gain, squared, variance, landmarks)

    contexts, attributes = (_load_vocabulary(side, settings.max_columns) for side in values["vocabularies"])
    context, arm = starmap(scaling, zip(("context", "arm"), values["scaled_columns"], strict=True))
    layout = Layout(context, arm, arrays["layout.crosses"], arrays["layout.personal"])
    if not all(isinstance(arm_id, str) for arm_id in values["arm_ids"]):
        raise ValueError("an arm's id is not text")
    arms = ArmTable(values["arm_ids"], arrays["arms.seats"], arrays["arms.counts"], int(values["max_seats"]))
    # A stored sample can name arms that have aged out.
    sampled = arrays["sample.slots"]
    arrays = arrays | {"sample.slots": np.where(sampled < arms.size, sampled, RETIRED)}
    encoder = Encoder(
        contexts=contexts,
        attributes=attributes,
        arms=arms,
        layout=layout,
        last_used=(arrays["context.last_used"], arrays["arm.last_used"]),
        landmarks_due=int(values["landmarks_due"]),
    )
    tilt, clicks = Weights(*read("fold.tilt", _WEIGHTS)), Weights(*read("fold.clicks", _WEIGHTS))
    data = TrainingData(
        half_life=settings.half_life,
        fold=Fold._make([*read("fold", _FOLD), tilt, clicks]),
        rows=Rows(*read("rows", _ROWS)),
        fresh=[Rows(*read("fresh", _ROWS))],
        lifts=(arrays["fresh.lifts"] if "tracker" in values else arrays["fresh.shown"] > 0).tolist(),
        sample=Rows(*read("sample", _ROWS)),
        events=int(values["events"]),
        time=float(values["time"]),
        shown=float(values["shown"]),
        clicked=float(values["clicked"]),
    )
    fit = Fit(
        Prior.restored(layout, values["log_multipliers"], arrays["prior.base"]),
        Weights(*read("weights", _WEIGHTS)),
        Constraints(Rows(*read("constraints.rows", _ROWS)), *read("constraints", ("bounds", "support"))),
        float(values["kappa"]),
        float(values.get("renewal", 1.0)),
        float(values.get("mean_lift", 1.0)),
        float(values.get("overall_rate", 0.0)),
    )
    model = ClickModel(settings, encoder, data, fit)
    check_model(model, arrays)
    for name, limit, count in (
        ("max_columns", settings.max_columns, max(contexts.named, attributes.named)),
        ("max_arms", settings.max_arms, len(fit.weights.levels) - 2),
    ):
        if count > limit:
            raise SettingsError(f"{name} is {limit}, and the stored model already uses {count}")
    return model


def dump_vocabulary(vocabulary: Vocabulary) -> dict[str, Any]:
    wide = {
        "refused": sorted(vocabulary.refused),
        "wide": sorted(vocabulary.wide),
        "earned": list(vocabulary.earned),
        "after_click": vocabulary.after_click,
    }
    return (wide if vocabulary.refused else {}) | {
        "columns": list(vocabulary.columns),
        "vector_length": vocabulary.vector_length,
        "starved": vocabulary.starved,
        "sightings": list(vocabulary.sightings.items()),
        "events": vocabulary.events,
    }


def _load_vocabulary(values: dict[str, Any], budget: int) -> Vocabulary:
    vocabulary = Vocabulary(budget, map(tuple, values["columns"]), int(values["vector_length"]))
    vocabulary.starved = bool(values["starved"])
    vocabulary.refused = set(map(str, values.get("refused", ())))
    vocabulary.wide = frozenset(map(str, values.get("wide", ())))
    vocabulary.earned = [(str(name), str(value)) for name, value in values.get("earned", ())]
    vocabulary.after_click = bool(values.get("after_click"))
    vocabulary.sightings = {int(key): int(count) for key, count in values["sightings"]}
    vocabulary.events = int(values["events"])
    return vocabulary


def _dump_side(side: str, scaling: Scaling, last_used: Floats) -> Arrays:
    arrays = _keyed(side, _SCALING, (scaling.centre, scaling.gain, scaling.squared, scaling.variance))
    return (
        arrays | {f"{side}.last_used": last_used} | _keyed(f"{side}.landmarks", _LANDMARKS, scaling.landmarks)
    )


def _keyed(prefix: str, keys: Sequence[str], arrays: Sequence[NDArray[Any]]) -> Arrays:
    return {f"{prefix}.{key}": array for key, array in zip(keys, arrays, strict=True)}
