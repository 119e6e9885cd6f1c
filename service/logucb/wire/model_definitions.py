"""Models' settings in requests and answers, where they are JSON."""

import json
from typing import Any, NamedTuple

from logucb.v1 import models_pb2 as pb
from logucb.wire import limits
from logucb_core import InputError


class ModelDefinition(NamedTuple):
    """How a model is served, as the client's methods for managing models return it.

    Args:
        model: its name.
        settings: those that are not at their defaults, with the keys of a `[models.NAME]` table.
        stored: whether they are kept in the store. If not, they are the configuration file's.
        declared: whether the file of the replica that answered declares the model.

    >>> ModelDefinition("ads", {"floor": 0.01}, stored=True, declared=False).settings
    {'floor': 0.01}
    """

    model: str
    settings: dict[str, Any]
    stored: bool
    declared: bool


def parse_settings(text: str) -> dict[str, Any]:
    """A request's `settings_json`, or `InputError`."""
    limits.check(len(text), limits.SETTINGS_LENGTH, "settings", "characters")
    try:
        settings = json.loads(text or "{}", object_pairs_hook=_without_repeats)
        # JSON can spell half of a character, which could not be stored.
        json.dumps(settings, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise InputError(f"settings is not valid JSON: {error}") from None
    if not isinstance(settings, dict):
        raise InputError('settings must be a JSON object, such as {"policy": "thompson"}')
    return settings


def parse_request_id(request_id: str) -> str:
    limits.check(len(request_id), limits.ID_LENGTH, "request_id", "characters")
    return request_id


def definition_message(definition: ModelDefinition) -> pb.ModelDefinition:
    model, settings, stored, declared = definition
    return pb.ModelDefinition(
        model=model, settings_json=json.dumps(settings), stored=stored, declared=declared
    )


def parse_definition(message: pb.ModelDefinition) -> ModelDefinition:
    return ModelDefinition(message.model, json.loads(message.settings_json), message.stored, message.declared)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise ValueError(f"{name[:80]!r} is given twice")
        members[name] = value
    return members
