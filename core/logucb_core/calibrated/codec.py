"""A calibrated model as a `State`, and back. docs/storage.md lists the fields."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from logucb_core.calibrated.arm_table import ArmTable
from logucb_core.calibrated.constraints import Constraints
from logucb_core.calibrated.design import Weights
from logucb_core.calibrated.fold import Fold
from logucb_core.calibrated.layout import Layout
from logucb_core.calibrated.model import Model
from logucb_core.calibrated.prior import Prior
from logucb_core.calibrated.rows import Rows
from logucb_core.calibrated.scaling import Scaling
from logucb_core.calibrated.vocabulary import Vocabulary
from logucb_core.errors import SettingsError
from logucb_core.features import Event, Features
from logucb_core.settings import Settings

Arrays = dict[str, NDArray[Any]]
_Record = TypeVar("_Record")

_SIDES = ("context", "arm")
_SCALING = ("centre", "gain", "squared", "variance")
_ROWS = {"context": "# #context", "arm": "# #arm", "slots": "#", "shown": "#", "clicked": "#"}
_WEIGHTS = {"shared": "d", "levels": "slots", "effects": "seats k"}
# Each array's axes. Axes with one name have one length, and "#" stands for the prefix.
_AXES = {
    "arms": {"seats": "#", "counts": "# 4"},
    "layout": {"crosses": "# 2", "personal": "k"},
    **{
        side: {"centre": "#", "gain": "#", "squared": "#squares", "variance": "#terms", "last_used": "#"}
        for side in _SIDES
    },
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


def dump(model: Model) -> tuple[dict[str, Any], Arrays]:
    arms, layout = model.arms.copy(), model.layout
    values = {
        "vocabularies": [model.contexts.to_values(), model.attributes.to_values()],
        "scaled_columns": [layout.context.columns, layout.arm.columns],
        "arm_ids": list(arms.slots),
        "max_seats": arms.max_seats,
        "log_multipliers": model.prior.log_multipliers,
        "events": model.events,
        "time": model.time,
        "shown": model.shown,
        "clicked": model.clicked,
        "kappa": model.kappa,
        "discounts": model.discounts,
    }
    arrays: Arrays = {
        "arms.seats": arms.seats,
        "arms.counts": arms.counts,
        "layout.crosses": layout.crosses,
        "layout.personal": layout.personal,
    }
    for side, scaling, used in zip(_SIDES, (layout.context, layout.arm), model.last_used, strict=True):
        arrays |= {f"{side}.{name}": getattr(scaling, name) for name in _SCALING} | {
            f"{side}.last_used": used
        }
    for name in ("weights", "fold", "constraints", "rows", "sample"):
        arrays |= _flattened(name, getattr(model, name))
    return values, arrays | _flattened("fresh", Rows.join([Rows.empty(), *model.fresh]))


def load(values: dict[str, Any], arrays: Arrays, settings: Settings) -> Model:
    contexts, attributes = (
        Vocabulary.from_values(side, settings.max_columns) for side in values["vocabularies"]
    )
    context, arm = (
        Scaling(tuple(map(tuple, columns)), *(arrays[f"{side}.{name}"] for name in _SCALING))
        for side, columns in zip(_SIDES, values["scaled_columns"], strict=True)
    )
    layout = Layout(context, arm, arrays["layout.crosses"], arrays["layout.personal"])
    arms = ArmTable(values["arm_ids"], arrays["arms.seats"], arrays["arms.counts"], int(values["max_seats"]))
    _check_arrays(arrays, layout, arms)
    weights = _record(Weights, "weights", arrays)
    used = {"max_columns": max(contexts.named, attributes.named), "max_arms": len(weights.levels) - 2}
    for name, count in used.items():
        if count > getattr(settings, name):
            raise SettingsError(
                f"{name} is {getattr(settings, name)}, and the stored model already uses {count}"
            )
    return Model(
        settings=settings,
        contexts=contexts,
        attributes=attributes,
        arms=arms,
        layout=layout,
        prior=Prior(layout, values["log_multipliers"]),
        weights=weights,
        fold=_record(Fold, "fold", arrays, tilt=Weights, clicks=Weights),
        constraints=_record(Constraints, "constraints", arrays, rows=Rows),
        rows=_record(Rows, "rows", arrays),
        sample=_record(Rows, "sample", arrays),
        last_used=(arrays["context.last_used"], arrays["arm.last_used"]),
        fresh=[_record(Rows, "fresh", arrays)],
        events=int(values["events"]),
        time=float(values["time"]),
        shown=float(values["shown"]),
        clicked=float(values["clicked"]),
        kappa=float(values["kappa"]),
        discounts=tuple((float(time), float(factor)) for time, factor in values["discounts"]),
    )


def dump_record(record: Any) -> dict[str, Any]:
    """A dataclass of plain numbers and lists."""
    return asdict(record)


def load_record(kind: type[_Record], values: dict[str, Any]) -> _Record:
    record = kind(**copy.deepcopy(values))
    for name, default in vars(kind()).items():
        value = getattr(record, name)
        numbers = np.array(0 if value is None and default is None else value)
        if isinstance(value, list) != isinstance(default, list) or not np.isfinite(numbers).all():
            raise ValueError(f"{name} is not valid")
    return record


def dump_events(events: Sequence[Event]) -> list[Any]:
    def plain(features: Features) -> list[Any]:
        numeric = {name: float(number) for name, number in features.numeric.items()}
        return [
            numeric,
            dict(features.categorical),
            None if features.vector is None else features.vector.tolist(),
        ]

    return [
        [
            plain(e.context),
            e.arm_id,
            plain(e.arm),
            float(e.time),
            bool(e.shown),
            bool(e.clicked),
            float(e.weight),
        ]
        for e in events
    ]


def load_events(values: list[Any]) -> list[Event]:
    return [
        Event(Features.of(Features(*context)), arm_id, Features.of(Features(*arm)), *rest)
        for context, arm_id, arm, *rest in values
    ]


def _check_arrays(arrays: Arrays, layout: Layout, arms: ArmTable) -> None:
    d, k = layout.width, len(layout.personal)
    lengths = {"2": 2, "4": 4, "d": d, "k": k, "k+d": k + d, "arms": arms.slot_count}
    lengths |= {"contextterms": len(layout.context.columns), "armterms": len(layout.arm.columns)}
    for prefix, parts in _AXES.items():
        for part, axes in parts.items():
            array = arrays[f"{prefix}.{part}"]
            names = axes.replace("#", prefix).split()
            fits = all(
                lengths.setdefault(name, size) == size for name, size in zip(names, array.shape, strict=True)
            )
            if not fits or not np.isfinite(array).all():
                raise ValueError(f"{prefix}.{part} has the wrong shape, or is not finite")
            if part in ("slots", "seats") and not ((array >= 0) & (array < arms.slot_count)).all():
                raise ValueError(f"{prefix}.{part} names an arm that there is not")


def _flattened(prefix: str, record: Any) -> Arrays:
    if isinstance(record, np.ndarray):
        return {prefix: record}
    parts = (_flattened(f"{prefix}.{name}", part) for name, part in record._asdict().items())
    return {name: array for part in parts for name, array in part.items()}


def _record(kind: Any, prefix: str, arrays: Arrays, **nested: Any) -> Any:
    return kind(
        *(
            _record(nested[name], f"{prefix}.{name}", arrays)
            if name in nested
            else arrays[f"{prefix}.{name}"]
            for name in kind._fields
        )
    )
