"""What GetModel says of each model, from a service or straight from the store, as plain data."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from google.protobuf.message import Message

from logucb.admin.models import chosen, config_of, declared, existing_names
from logucb.client import Client
from logucb.config import Config
from logucb.engine.served_model import ServedModel
from logucb.metrics.measurements import Measurements
from logucb.store.connection import RedisClient
from logucb.store.definitions import read_definition
from logucb_core import SettingsError, StateError

Status: TypeAlias = dict[str, dict[str, Any]]
"""By model: the fields of `GetModelResponse`, or `error` alone for a model that cannot be loaded."""


def from_service(client: Client, wanted: Sequence[str] | None, top_arms: int) -> Status:
    names = wanted or client.list_models()
    return {name: _plain(client.get_model(name, top_arms=top_arms)) for name in names}


async def from_store(
    client: RedisClient, config: Config, wanted: Sequence[str] | None, top_arms: int
) -> Status:
    """It loads each model as a replica does, and writes nothing."""
    status: Status = {}
    patient = replace(config.server, store_timeout=60.0)
    for name in chosen(await existing_names(client, config), wanted):
        try:
            model = ServedModel(await config_of(client, config, name), patient, client, Measurements())
            await model.follower.catch_up()
        except (StateError, SettingsError) as error:
            status[name] = {"error": str(error)}
            continue
        status[name] = _plain(await model.status(top_arms)) | {
            "lag_seconds": None,
            "events_since_checkpoint": model.follower.replica.events,
            "configured": name in declared(config) or bool((await read_definition(client, name)).settings),
        }
    return status


def _plain(value: Any) -> Any:
    """A `ModelStatus` or its message as JSON data. Counts stay numbers; what is unset or infinite is None."""
    if isinstance(value, tuple):
        return {name: _plain(item) for name, item in value._asdict().items()}  # type: ignore[attr-defined]
    if isinstance(value, Message):
        return {
            field.name: _plain(getattr(value, field.name))
            if not field.has_presence or value.HasField(field.name)
            else None
            for field in value.DESCRIPTOR.fields
        }
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else list(map(_plain, value))
