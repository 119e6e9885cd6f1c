"""The array types used throughout the package, growing an array, and what numpy 1.26 lacks."""

from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Keys = NDArray[np.uint64]

_Scalar = TypeVar("_Scalar", bound=np.generic)

if TYPE_CHECKING or hasattr(np, "vecdot"):
    vecdot = np.vecdot  # noqa: TID251
else:

    def vecdot(a: NDArray[Any], b: NDArray[Any], **options: Any) -> Any:
        """Dot products along the last axis."""
        return np.einsum("...i,...i->...", a, b, **options)


def padded(array: NDArray[_Scalar], size: int, axis: int = 0) -> NDArray[_Scalar]:
    """The array with zeros appended until `axis` is at least `size` long."""
    if array.shape[axis] >= size:
        return array
    result = np.zeros((*array.shape[:axis], size, *array.shape[axis + 1 :]), array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result


def all_finite(array: NDArray[Any]) -> bool:
    """For a small array, counting takes a third of the time of `all`."""
    return bool(np.count_nonzero(np.isfinite(array)) == array.size)


def suffix_sums(values: Floats) -> Floats:
    """Along the last axis, the sum of each entry and all after it."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]
