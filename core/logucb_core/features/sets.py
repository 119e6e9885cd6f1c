"""The features of one context or arm."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Set
from itertools import repeat
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from logucb_core.arrays import Singles
from logucb_core.errors import InputError
from logucb_core.features.flattening import Flattened, holds_text
from logucb_core.features.values import (
    MAX_TAGS,
    Category,
    check_tag_count,
    is_missing,
    to_label,
    to_number,
    to_tags,
)
from logucb_core.features.vectors import to_vector

_NOTHING: Mapping[str, Any] = {}


class Features(NamedTuple):
    """The features of a context or of an arm. A feature that is absent counts as zero.

    The constructor trusts its arguments; `Features.of` checks and converts them. Treat an instance as
    immutable: a bandit holds on to it until it has learned from it.

    Args:
        numeric: numbers by name.
        categorical: by name, one text value, or a sorted tuple of two or more distinct tags.
        vector: dense features, as 32-bit floats.

    >>> Features.of({"country": "FR", "price": 1299})
    Features(numeric={'price': 1299.0}, categorical={'country': 'FR'}, vector=None)
    >>> Features.of({"user": {"plan": "pro", "interests": ["jazz", "golf"]}}).categorical
    {'user.plan': 'pro', 'user.interests': ('golf', 'jazz')}
    """

    numeric: Mapping[str, float] = _NOTHING
    categorical: Mapping[str, Category] = _NOTHING
    vector: Singles | None = None

    @staticmethod
    def of(value: FeaturesLike, field: str = "features") -> Features:
        """Check and convert a dict, a pandas Series, a vector, a `Features` or None.

        In a dict, text and UUIDs are categories, numbers and booleans are numeric, a list of text or any set
        is tags, and a list of numbers is the vector. A nested dict gives dotted names, a datetime gives
        `NAME.hour` and `NAME.weekday`, and a missing value is absent. `field` names the value in errors.
        """
        if value is None or value is NO_FEATURES:
            return NO_FEATURES
        if isinstance(value, Features):
            return _checked(value, field)
        if not (isinstance(value, (dict, Mapping)) or _is_labelled_series(value)):
            if isinstance(value, Set) or (isinstance(value, list | tuple | np.ndarray) and holds_text(value)):
                raise InputError(f"{field}.vector must hold numbers only; tags need a name, as in a dict")
            return NO_FEATURES if is_missing(value) else Features(vector=to_vector(value, f"{field}.vector"))
        flat = Flattened(value, field)
        if flat.lists or flat.exact:
            return ProvisionalFeatures.build(flat.numeric, flat.categorical, flat.lists, flat.exact)
        return Features(flat.numeric, flat.categorical)

    @property
    def tags(self) -> dict[str, tuple[str, ...]]:
        """The names that have two or more values, with those values."""
        return {name: value for name, value in self.categorical.items() if isinstance(value, tuple)}


class ProvisionalFeatures(Features):
    """Features as a model without declarations reads them, and what a declaration needs to read them anew.

    `Features.of` returns these for a dict with a list of numbers or a very large integer. `_replace` and
    unpacking lose the extra parts.
    """

    lists: Mapping[str, Singles] = _NOTHING
    """Each list of numbers by name. A single one is also `vector`; of several, one may stay undeclared."""
    exact: Mapping[str, tuple[str, ...]] = _NOTHING
    """The decimal text of the numbers and lists that a float may have rounded."""

    @staticmethod
    def build(
        numeric: Mapping[str, float],
        categorical: Mapping[str, Category],
        lists: Mapping[str, Singles],
        exact: Mapping[str, tuple[str, ...]],
        unnamed: Singles | None = None,
    ) -> ProvisionalFeatures:
        """`unnamed` is the vector when there are no lists."""
        vector = next(iter(lists.values())) if len(lists) == 1 else None if lists else unnamed
        features = ProvisionalFeatures(numeric, categorical, vector)
        features.lists, features.exact = lists, exact
        return features

    def check_one_vector(self, field: str) -> None:
        """Raise `InputError` if there are several lists of numbers."""
        if len(self.lists) > 1:
            first, second, *_ = self.lists
            raise InputError(
                f"{field}[{second!r}] is a second vector, beside {first!r}; join the vectors into one, "
                "or declare a list of ids in the model's `tags`"
            )


NO_FEATURES = Features()

FeaturesLike: TypeAlias = Features | Mapping[str, Any] | ArrayLike | None


NO_NOTE: tuple[object, bytes] = None, b""


class CanonicalCategories(dict[str, Category]):
    """Categories and tags whose maker vouches that they are canonical, and that they will not change.

    They are not checked again, and a learner may leave notes on them of how it encoded them.
    """

    columns_note = terms_note = NO_NOTE


def all_single(categorical: Mapping[str, Any]) -> bool:
    """Whether every value is text, so that there are no tags."""
    try:
        # Joining is the quickest test.
        "".join(categorical.values())
    except TypeError:
        return False
    return True


def canonical_categories(categorical: Mapping[str, Any], field: str) -> Mapping[str, Category]:
    """The same categories and tags in the form that `Features` describes, or `InputError`."""
    if isinstance(categorical, CanonicalCategories) or all_single(categorical) or is_canonical(categorical):
        return categorical
    result: dict[str, Category] = {}
    for name, value in categorical.items():
        if type(value) is str:
            result[name] = value
        elif isinstance(value, list | tuple | Set) or (isinstance(value, np.ndarray) and value.ndim):
            if (tags := to_tags(value, f"{field}[{name!r}]")) is not None:
                result[name] = tags
        elif not is_missing(value):
            result[name] = to_label(value, f"{field}.categorical[{name!r}]")
    check_tag_count(result.values(), field)
    return result


def is_canonical(categorical: Mapping[str, Any]) -> bool:
    """Whether each value is text, or a sorted tuple of two or more distinct tags, and within the limit."""
    count = 0
    for value in categorical.values():
        if not isinstance(value, str):
            if type(value) is not tuple or len(value) < 2 or not all(map(isinstance, value, repeat(str))):
                return False
            count += len(value)
            if count > MAX_TAGS or not all(map(operator.lt, value, value[1:])):
                return False
    return True


def _checked(features: Features, field: str) -> Features:
    numeric, given, vector = features
    for name, number in numeric.items():
        to_number(number, field, name)
    categorical = canonical_categories(given, field)
    if isinstance(features, ProvisionalFeatures) and features.lists:
        checked = {name: to_vector(item, f"{field}[{name!r}]") for name, item in features.lists.items()}
        lists = {name: item for name, item in checked.items() if item is not None}
        return ProvisionalFeatures.build(numeric, categorical, lists, features.exact)
    if vector is None and categorical is given:
        return features
    vector = None if vector is None else to_vector(vector, f"{field}.vector")
    if isinstance(features, ProvisionalFeatures):
        return ProvisionalFeatures.build(numeric, categorical, _NOTHING, features.exact, vector)
    return Features(numeric, categorical, vector)


def _is_labelled_series(value: Any) -> bool:
    """A Series whose labels are not text, such as positions, is a vector."""
    if getattr(value, "ndim", None) != 1 or not hasattr(value, "items"):
        return False
    return any(isinstance(label, str) for label in value.index)
