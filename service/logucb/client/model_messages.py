"""Requests that manage models. Each has a new request id, so that a retry makes its change only once."""

import json
import secrets
from collections.abc import Mapping
from typing import Any, TypeVar

from grpc import StatusCode

from logucb.client.errors import InvalidRequestError
from logucb.v1 import models_pb2 as pb
from logucb_core import InputError
from logucb_core.features.arms import ArmId
from logucb_core.features.values import to_arm_id

Change = TypeVar(
    "Change", pb.CreateModelRequest, pb.UpdateModelRequest, pb.ResetModelRequest, pb.DeleteModelRequest
)


def change_request(
    kind: type[Change], model: str, settings: Mapping[str, Any] | None = None, **fields: Any
) -> Change:
    try:
        if settings is not None:
            fields["settings_json"] = json.dumps(settings, default=_plain)
        return kind(model=model, request_id=secrets.token_hex(12), **fields)
    except (TypeError, ValueError) as error:
        raise InvalidRequestError(
            f"the request cannot be sent: {error}", StatusCode.INVALID_ARGUMENT
        ) from None


def reset_arm_request(arm_id: ArmId, model: str) -> pb.ResetArmRequest:
    try:
        return pb.ResetArmRequest(
            model=model, arm_id=to_arm_id(arm_id, "arm_id"), request_id=secrets.token_hex(12)
        )
    except (InputError, UnicodeError) as error:
        raise InvalidRequestError(str(error), StatusCode.INVALID_ARGUMENT) from None


def _plain(value: Any) -> object:
    """Any mapping is an object, and numpy's numbers are numbers."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"settings has a {type(value).__name__}, which is not JSON")
