"""Examines each master of a store, and each model in it. It writes nothing."""

import shutil
from pathlib import Path
from typing import Any

from redis.asyncio.cluster import RedisCluster

from logucb.admin.models import config_of, declared, stored_names
from logucb.admin.redis_checks import Finding, Master, examine
from logucb.admin.snapshots import summary
from logucb.config import Config, ModelConfig
from logucb.replica.follower import Follower
from logucb.store import urls
from logucb.store.connection import RedisClient, ask
from logucb.store.definitions import Definition, read_definition
from logucb.store.ledger import Ledger
from logucb.store.lineage import signing_periods
from logucb.store.scripts import StoreError, translating
from logucb_core import SettingsError, StateError

_SETTINGS = ("appendfsync", "save", "min-replicas-to-write", "unixsocket", "dir")
# Checkpoints come every 50,000 events, or every 2 seconds when those are fewer.
_LONG_TAIL = 1_000_000


async def diagnose(client: RedisClient, config: Config) -> dict[str, list[Finding]]:
    """The findings by subject. A store that cannot be reached at all raises `StoreError`."""
    url = config.server.redis_url
    topology = urls.parse(url).topology if url else "unix"
    findings = {}
    if isinstance(client, RedisCluster):
        with translating():
            await client.initialize()
        for node in sorted(client.get_primaries(), key=lambda node: node.name):
            try:
                found = await _examine_master(client, config, topology, target_nodes=node)
                found += await _examine_cluster(client, node)
            except StoreError as error:
                found = [Finding("connection", "unsafe", str(error))]
            findings[f"master {node.name}"] = found
    else:
        findings["Redis" if url else "embedded store"] = await _examine_master(client, config, topology)
    try:
        names = await stored_names(client)
    except (StoreError, StateError) as error:
        return findings | {"models": [Finding("state", "unsafe", f"they cannot be listed: {error}")]}
    for name in sorted({*names, *declared(config)}):
        try:
            findings[f"model {name}"] = await _examine_model(client, config, name)
        except (StoreError, StateError, SettingsError) as error:
            findings[f"model {name}"] = [Finding("state", "unsafe", str(error))]
    return findings


async def _ask(client: Any, *command: str, **where: Any) -> Any:
    with translating():
        return await ask(client, *command, **where)


async def _examine_master(client: RedisClient, config: Config, topology: str, **where: Any) -> list[Finding]:
    info = await _ask(client, "INFO", **where)
    if not info:
        return [Finding("access", "unsafe", "INFO is denied, so nothing shows Redis to be safe; allow +info")]
    settings: dict[str, str] = {}
    # Before version 7, Redis takes one name at a time.
    for name in _SETTINGS:
        settings |= await _ask(client, "CONFIG GET", name, **where) or {}
    return examine(Master(info, settings, topology, config.server.wait_replicas, _embedded_room(settings)))


def _embedded_room(settings: dict[str, str]) -> int | None:
    """The free disk of an embedded store, which may also be reached by the URL of its socket."""
    folder = Path(settings.get("dir", ""))
    is_embedded = settings.get("unixsocket") == "store.sock" and (folder / "keeper.lock").exists()
    return shutil.disk_usage(folder).free if is_embedded else None


async def _examine_cluster(client: RedisClient, node: Any) -> list[Finding]:
    info = await _ask(client, "CLUSTER INFO", target_nodes=node)
    if not info:
        return [Finding("cluster", "warning", "could not be checked: CLUSTER INFO is denied")]
    served = int(info["cluster_slots_ok"])
    healthy = info["cluster_state"] == "ok" and served == 16384
    message = f"its state is {info['cluster_state']}, and {served:,} of 16,384 slots are served"
    return [Finding("cluster", "ok" if healthy else "unsafe", message)]


async def _examine_model(client: RedisClient, config: Config, name: str) -> list[Finding]:
    definition = await read_definition(client, name)
    if definition.deleted:
        return [Finding("state", "ok", "it is deleted, and is not served even if a file declares it")]
    ledger = Ledger(client, await config_of(client, config, name))
    follower = Follower(ledger)
    await follower.catch_up()
    replica, meta = follower.replica, await ledger.fields("meta")
    findings = [Finding("state", "ok", summary(replica))]

    if follower.incidents["gaps"]:
        message = "events are missing, as keys were evicted or deleted; a snapshot can bring them back"
        findings.append(Finding("stream", "unsafe", message))
    if replica.skipped:
        findings.append(Finding("stream", "warning", f"entries that cannot be learned: {replica.skipped:,}"))
    if replica.events > _LONG_TAIL:
        message = f"{replica.events:,} events follow the checkpoint; see why the service saves none"
        findings.append(Finding("stream", "warning", message))
    try:
        lifetimes = [await ledger.command("TTL", ledger.key(key)) for key in ("meta", "events", "checkpoint")]
        if max(lifetimes) >= 0:
            findings.append(Finding("keys", "unsafe", "its keys are set to expire; PERSIST them"))
        signing_periods(meta, 0.0)
        await ledger.refresh()
        for log in ledger.logs.values():
            await ledger.fingerprints(log, max(log.rows - 1, 0))
    except StateError as error:
        findings.append(Finding("ledger", "unsafe", str(error)))
    return findings + _examine_settings(definition, config)


def _examine_settings(definition: Definition, config: Config) -> list[Finding]:
    name = definition.name
    if not definition.settings:
        message = "the configuration does not declare it"
        return [] if name in declared(config) else [Finding("settings", "warning", message)]
    # An empty table is no more than a declaration, and "default" has one in every configuration.
    if config.models.get(name) in (None, ModelConfig(name=name), definition.config({})):
        return [Finding("settings", "ok", "they are kept in the store")]
    message = (
        f"the store's win over the file's, which differ; `logucb models update {name} --use-file` goes back"
    )
    return [Finding("settings", "warning", message)]
