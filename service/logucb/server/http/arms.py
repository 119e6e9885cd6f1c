"""Serialises a JSON request's arms with the Python client's own code, so that both store the same bytes."""

from logucb.client import messages
from logucb.client.errors import InvalidRequestError
from logucb.v1 import bandit_pb2 as pb
from logucb.wire.json_features import GivenArms
from logucb_core import InputError


def encode_arms(given: GivenArms, selects: bool) -> bytes:
    """A SelectArmRequest, or else an UpsertArmsRequest, that has only these arms."""
    values = [value for value in given.values if value is not None]
    try:
        # The packed form has a value for every arm or for none.
        if selects and len(values) in (0, len(given.values)):
            request = messages.select_request(messages.Query(arms=given.arms), "")
        else:
            request = pb.SelectArmRequest(arms=messages.upsert_request(given.arms, "").arms)
    except InvalidRequestError as error:
        raise InputError(str(error)) from None
    if request.arm_ids:
        request.arm_values.extend(values)
    elif values:
        for arm, value in zip(request.arms, given.values, strict=True):
            if value is not None:
                arm.value = value
    return (request if selects else pb.UpsertArmsRequest(arms=request.arms)).SerializeToString()
