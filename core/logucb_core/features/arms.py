"""The candidates of one decision."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike

from logucb_core.arrays import Indices, Singles
from logucb_core.errors import InputError
from logucb_core.features.sets import NO_FEATURES, Features, FeaturesLike, ProvisionalFeatures
from logucb_core.features.values import to_arm_id
from logucb_core.features.vectors import to_matrix

ArmId: TypeAlias = str | int | UUID

_ID_COLUMNS = ("arm_id", "id")


class Arms:
    """The candidates of one decision, checked once. Reuse an instance and its encoding is reused too.

    Args:
        ids: each candidate's id, all distinct. An integer or a UUID becomes its text.
        features: one entry for each id, in any form that `Features.of` takes.
        vectors: a matrix with one row an arm, which is the fast form for dense features.

    >>> Arms.of({"a": {"colour": "red"}, 7: None}).ids
    ('a', '7')
    """

    __slots__ = ("__weakref__", "ids", "named", "provisional", "vectors")

    ids: tuple[str, ...]
    named: tuple[Features, ...] | None
    """Each arm's numeric and categorical features, or None when no arm has any."""
    vectors: Singles | None
    """One row for each arm (zeros where it gave none), or None when no arm has a vector."""
    provisional: tuple[Features, ...] | None
    """Each arm's whole features, if any are `ProvisionalFeatures`. Their lists may differ in length, since
    they may be tags; `vectors` is then None, and a bandit that has no such declaration refuses them."""

    def __init__(
        self,
        ids: Iterable[ArmId],
        features: Sequence[FeaturesLike] | None = None,
        vectors: ArrayLike | None = None,
    ) -> None:
        self.ids = _checked_ids(tuple(ids))
        self.named = self.vectors = self.provisional = None
        if features is not None:
            if len(features) != len(self.ids):
                raise InputError(f"arms has {len(self.ids)} ids and {len(features)} sets of features")
            self._hold([Features.of(item, f"arms[{i}].features") for i, item in enumerate(features)])
        if vectors is not None:
            if self.vectors is not None:
                raise InputError("arms has vectors twice: in its features and as a matrix")
            self.vectors = to_matrix(vectors, len(self.ids))

    @staticmethod
    def of(value: ArmsLike) -> Arms:
        """Accept `Arms`, a list of ids, a dict of id to features, a matrix or a pandas DataFrame.

        A matrix's ids are "0", "1", ... A DataFrame's are its column `arm_id` or `id`, or else its index, and
        its other columns are features.
        """
        if isinstance(value, Arms):
            return value
        if isinstance(value, Mapping):
            return Arms(value.keys(), list(value.values()))
        if isinstance(value, np.ndarray) and value.dtype.kind not in "OUT":
            if value.ndim == 1 and value.dtype.kind in "iu":
                return Arms(value.tolist())
            return Arms(_row_numbers(len(value)), vectors=value)
        if isinstance(value, str | bytes):
            raise InputError("arms must be a list of ids, not one string")
        if hasattr(value, "columns"):
            return _from_frame(value)
        if not isinstance(value, Iterable):
            raise InputError(f"arms must be a list of ids, not one {type(value).__name__}")
        return Arms(value)

    @staticmethod
    def of_checked(ids: Iterable[str], features: Sequence[Features]) -> Arms:
        """Like `Arms(ids, features)`, without checking again features that are already checked."""
        arms = Arms(ids)
        arms._hold(features)
        return arms

    def with_vectors(self, vectors: ArrayLike) -> Arms:
        """The same candidates with other vectors, one row an arm. Only the vectors need checking."""
        arms = Arms.__new__(Arms)
        arms.ids, arms.named, arms.vectors = self.ids, self.named, to_matrix(vectors, len(self.ids))
        arms.provisional = None
        return arms

    def without(self, ids: Iterable[ArmId]) -> tuple[Arms, Indices]:
        """The candidates less those ids, and the index here of each that is left. Other ids are passed over.

        >>> Arms(["a", "b", "c"]).without(["b", "z"])
        (Arms(['a', 'c']), array([0, 2]))
        """
        if isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
            raise InputError(f"the excluded arms must be a list of ids, not one {type(ids).__name__}")
        excluded = {item if type(item) is str else to_arm_id(item, "an excluded arm's id") for item in ids}
        kept = [index for index, arm_id in enumerate(self.ids) if arm_id not in excluded]
        indices = np.array(kept, np.intp)
        if len(kept) == len(self.ids):
            return self, indices
        if not kept:
            raise InputError(f"every arm is excluded, so none of the {len(self.ids)} is left to choose")
        arms = Arms.__new__(Arms)
        arms.ids = tuple(map(self.ids.__getitem__, kept))
        arms.named = arms.vectors = arms.provisional = None
        if features := self.provisional or self.named:
            left = [features[index] for index in kept]
            if self.provisional:
                arms._hold(left)
            elif any(item.numeric or item.categorical for item in left):
                arms.named = tuple(left)
        if self.vectors is not None:
            arms.vectors = self.vectors.take(indices, 0)
        return arms, indices

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Arms({list(self.ids)!r})"

    def features(self, index: int) -> Features:
        """The features of one candidate."""
        vector = None if self.vectors is None else self.vectors[index].copy()
        if self.provisional is not None:
            given = self.provisional[index]
            # Zeros stand in for a missing vector, but must not stand in for missing tags.
            if vector is None or any(getattr(item, "lists", None) for item in self.provisional):
                return given
            return ProvisionalFeatures.build(*given[:2], {}, getattr(given, "exact", {}), vector)
        if self.named is not None:
            return Features(self.named[index].numeric, self.named[index].categorical, vector)
        return NO_FEATURES if vector is None else Features(vector=vector)

    def check_one_vector(self) -> None:
        """Raise `InputError` unless the arms' lists of numbers can be read as vectors of one length."""
        if self.provisional is not None:
            for i, features in enumerate(self.provisional):
                if isinstance(features, ProvisionalFeatures) and len(features.lists) > 1:
                    features.check_one_vector(f"arms[{i}].features")
            if self.vectors is None:
                _stack(self.provisional)

    def _hold(self, features: Sequence[Features]) -> None:
        if any(item.numeric or item.categorical for item in features):
            self.named = tuple(features)
        if ProvisionalFeatures in map(type, features):
            self.provisional = tuple(features)
            if len({len(item.vector) for item in features if item.vector is not None}) > 1:
                return
        self.vectors = _stack(features)


ArmsLike: TypeAlias = Arms | Mapping[Any, FeaturesLike] | Sequence[ArmId] | np.ndarray[Any, Any]

Request: TypeAlias = tuple[Features, Arms]
"""A context and the candidates to choose from."""


def _from_frame(frame: Any) -> Arms:
    if not hasattr(frame, "index"):
        raise InputError(f"arms must be a pandas DataFrame, not {type(frame).__module__}'s table")
    names = list(frame.columns)
    if len(set(names)) < len(names):
        raise InputError(f"arms has two columns with the name {max(names, key=names.count)!r}")
    # Column by column, since a row would turn integers into floats.
    columns = {name: frame[name].tolist() for name in names}
    id_column = next((name for name in _ID_COLUMNS if name in columns), None)
    ids = frame.index.tolist() if id_column is None else columns.pop(id_column)
    if columns and not any(isinstance(name, str) for name in columns):
        return Arms(ids, vectors=list(zip(*columns.values(), strict=True)))
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return Arms(ids, rows or None)


def _stack(features: Sequence[Features]) -> Singles | None:
    vectors = {i: item.vector for i, item in enumerate(features) if item.vector is not None}
    if not vectors:
        return None
    first = next(iter(vectors))
    length = len(vectors[first])
    for i, vector in vectors.items():
        if len(vector) != length:
            raise InputError(
                f"arms[{i}].features.vector has length {len(vector)}; arms[{first}]'s has {length}"
                + tags_hint(features[i])
            )
    if len(vectors) == len(features):
        return np.concatenate(list(vectors.values())).reshape(len(features), length)
    matrix = np.zeros((len(features), length), dtype=np.float32)
    matrix[list(vectors)] = list(vectors.values())
    return matrix


def tags_hint(features: Features) -> str:
    """What to add to the error for a vector of the wrong length, if it looks like a list of ids."""
    vector = features.vector
    if vector is None or not (vector == np.rint(vector)).all():
        return ""
    if isinstance(features, ProvisionalFeatures) and features.lists:
        name = next(iter(features.lists))
        return f"; if {name!r} is a list of ids, declare it in the model's `tags`"
    return "; if it is a list of ids, send it as tags" if vector.max(initial=0) > 9 else ""


@lru_cache(maxsize=16)
def _row_numbers(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))


def _checked_ids(ids: tuple[Any, ...]) -> tuple[str, ...]:
    if not ids:
        raise InputError("arms is empty; there must be at least one candidate")
    try:
        # Joining is the quickest test that all are text.
        if "".join(ids) and len(distinct := set(ids)) == len(ids) and "" not in distinct:
            return ids
    except TypeError:
        pass
    seen: dict[str, int] = {}
    for i, given in enumerate(ids):
        arm_id = (
            str(given) if type(given) is int and abs(given) < 2**128 else to_arm_id(given, f"arms[{i}].id")
        )
        if not arm_id:
            raise InputError(f"arms[{i}].id is empty")
        if seen.setdefault(arm_id, i) != i:
            raise InputError(f"arms[{i}].id {arm_id!r} is a duplicate of arms[{seen[arm_id]}].id")
    return tuple(seen)
