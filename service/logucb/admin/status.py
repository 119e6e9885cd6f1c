"""What GetModel says of each model, from a service or straight from the store, as plain data."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from google.protobuf.message import Message
from grpc import StatusCode

from logucb.admin.models import chosen, config_of, declared, existing_names
from logucb.client import Client, ServiceError
from logucb.config import Config
from logucb.engine.served_model import ServedModel
from logucb.metrics.measurements import Measurements
from logucb.store.connection import RedisClient
from logucb.store.definitions import read_definition
from logucb_core import SettingsError, StateError

Status: TypeAlias = dict[str, dict[str, Any]]
"""By model: the fields of `GetModelResponse` and an `overview`, or `error` alone if it cannot be loaded."""

_MAIN_FIGURES = ("clicks", "value", "estimated_lift", "total", "warnings")


def from_service(client: Client, wanted: Sequence[str] | None, top_arms: int) -> Status:
    names = wanted or client.list_models()
    return {
        name: _plain(client.get_model(name, top_arms=top_arms)) | {"overview": _overview(client, name)}
        for name in names
    }


def _overview(client: Client, name: str) -> dict[str, Any] | None:
    """None if the service is of an older release."""
    try:
        return _main_figures(client.get_overview(name, max_periods=2))
    except ServiceError as error:
        # An older release asks for an admin token for any call that it does not know.
        if error.code in (StatusCode.UNIMPLEMENTED, StatusCode.PERMISSION_DENIED):
            return None
        raise


def _main_figures(overview: object) -> dict[str, Any]:
    return {name: value for name, value in _plain(overview).items() if name in _MAIN_FIGURES}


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
            "overview": _main_figures(await model.insights.overview(max_periods=2)),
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
