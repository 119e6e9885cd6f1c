"""Serialises a JSON request's arms with the Python client's own code, so that both store the same bytes."""

from logucb.client import messages
from logucb.client.errors import InvalidRequestError
from logucb.wire.json_features import GivenArms
from logucb_core import InputError


def encode_arms(given: GivenArms, selects: bool) -> bytes:
    """A SelectArmRequest, or else an UpsertArmsRequest, that has only these arms."""
    arms, values = given
    try:
        if selects:
            return messages.select_request(messages.Query(arms=arms, values=values), "").SerializeToString()
        return messages.upsert_request(arms, "", values).SerializeToString()
    except InvalidRequestError as error:
        raise InputError(str(error)) from None
