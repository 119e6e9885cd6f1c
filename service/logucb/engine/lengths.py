"""The rule that a model's first vectors fix the lengths of all later ones."""

from __future__ import annotations

from logucb.store.chain import Lengths
from logucb_core import InputError
from logucb_core.features import Request


def fit_lengths(request: Request, fixed: Lengths) -> Lengths:
    """The lengths that are fixed once this request is taken, or `InputError` if its own differ."""
    vector, matrix = request[0].vector, request[1].vectors
    context = fixed.context if vector is None else len(vector)
    arm = fixed.arm if matrix is None else matrix.shape[1]
    if (context, arm) == fixed:
        return fixed
    if fixed.context not in (0, context):
        raise InputError(
            f"context_features.vector has length {context}, and this model's have {fixed.context}"
        )
    if fixed.arm not in (0, arm):
        raise InputError(f"each arm's features.vector has length {arm}, and this model's have {fixed.arm}")
    return Lengths(context, arm)
