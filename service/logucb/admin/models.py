"""The models that a store holds, whether or not the configuration declares them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from logucb.config import DEFAULT_MODEL, Config, ModelConfig
from logucb.config.models import MODEL_NAME
from logucb.config.values import check_known
from logucb.errors import UserError
from logucb.store.checkpoint import Checkpoint
from logucb.store.connection import RedisClient
from logucb.store.definitions import read_definition
from logucb.store.model_store import ModelStore
from logucb.store.scripts import translating
from logucb_core import Settings, SettingsError, StateError

_KEY = re.compile(rb"logucb:v(\d+):\{(%s)\}:(?:meta|events|checkpoint)" % MODEL_NAME.pattern.encode())
_LAYOUT = b"1"


async def stored_names(client: RedisClient) -> list[str]:
    """Every name with keys, a deleted model's too, on any master of a cluster. Scratch twins are left out."""
    names = set()
    with translating():
        async for key in client.scan_iter(match="logucb:v*:{*}:[cem]*", count=2000):
            if found := _KEY.fullmatch(key):
                if found[1] != _LAYOUT:
                    raise StateError(
                        f"model {found[2].decode()!r} has keys of version {found[1].decode()}; upgrade logucb"
                    )
                names.add(found[2].decode())
    return sorted(names)


def declared(config: Config) -> set[str]:
    """The models that a service with this configuration would serve."""
    return {DEFAULT_MODEL, *config.models}


async def existing_names(client: RedisClient, config: Config) -> list[str]:
    """The models that are stored or declared, and not deleted."""
    names = sorted({*await stored_names(client), *declared(config)})
    return [name for name in names if not (await read_definition(client, name)).deleted]


def chosen(names: Iterable[str], wanted: Sequence[str] | None) -> list[str]:
    """The `wanted` names, sorted, or all of `names` if none is wanted. An unknown one is an error."""
    known = sorted(set(names))
    for name in wanted or ():
        check_known(name, known, "model")
    return [name for name in known if not wanted or name in wanted]


async def config_of(client: RedisClient, config: Config, name: str) -> ModelConfig:
    """The model as a replica would serve it or, failing that, as its checkpoint was saved."""
    definition = await read_definition(client, name)
    if definition.deleted:
        raise UserError(f"model {name!r} is deleted; `logucb models create` brings the name back")
    if definition.exists(config.models):
        return definition.config(config.models)
    model = ModelConfig(name=name)
    data = await ModelStore(client, model).load_checkpoint()
    return model if data is None else replace(model, settings=settings_of(Checkpoint.from_bytes(data)))


def settings_of(checkpoint: Checkpoint) -> Settings:
    """The settings of the replica that saved it."""
    try:
        return Settings.from_mapping(checkpoint.settings)
    except (SettingsError, TypeError) as error:
        raise StateError(f"the checkpoint is corrupt, or from a newer logucb: {error}") from None
