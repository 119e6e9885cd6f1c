"""`logucb snapshot save` and `logucb snapshot restore`."""

import argparse
from datetime import UTC, datetime
from pathlib import Path

from logucb.admin import snapshot_file, snapshots
from logucb.admin.model_snapshot import ModelSnapshot
from logucb.admin.models import declared
from logucb.cli import store_options
from logucb.config import Config
from logucb.replica.replica import Replica

_ACTIONS = {
    "save": "write models to a file; it is safe while they are served",
    "restore": "replace models with those in a file; running replicas follow by themselves",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    for name, summary in _ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        action.add_argument("file", type=Path, metavar="FILE", help="the snapshot")
        action.add_argument("--model", action="append", metavar="NAME", help="only this model; repeatable")
        if name == "restore":
            action.add_argument("--overwrite", action="store_true", help="discard what the models now hold")
        store_options.add_arguments(action)


def run(args: argparse.Namespace) -> int:
    (_save if args.action == "save" else _restore)(args, store_options.read_config(args))
    return 0


def _line(model: ModelSnapshot, replica: Replica) -> str:
    return f"{model.name}: {'deleted' if model.deleted else snapshots.summary(replica)}"


def _save(args: argparse.Namespace, config: Config) -> None:
    snapshot_file.check_target(args.file)
    known = declared(config)
    snapshot = store_options.with_store(config, lambda client: snapshots.capture(client, args.model, known))
    # Loading proves that it can be restored, before it takes the place of one that can.
    lines = [_line(model, model.open()) for model in snapshot.models]
    idle = set(args.model or ()) - {model.name for model in snapshot.models}
    lines += [f"{name}: left out, as the store holds nothing for it yet" for name in sorted(idle)]
    data = snapshot.to_bytes()
    snapshot_file.write(args.file, data)
    print(f"Saved {args.file} ({len(data):,} bytes).", *lines, sep="\n  ")


def _restore(args: argparse.Namespace, config: Config) -> None:
    snapshot = snapshot_file.read(args.file)
    loaded = snapshots.check_for_restore(snapshot, config, args.model)
    models = [model for model in snapshot.models if model.name in loaded]
    lines = [
        _line(model, loaded[model.name])
        + (
            ""
            if model.name in config.models or model.settings or model.deleted
            else " (declare it to serve it)"
        )
        for model in models
    ]
    options = {"overwrite": args.overwrite, "wait_replicas": config.server.wait_replicas}
    store_options.with_store(config, lambda client: snapshots.restore(client, models, **options), create=True)
    saved = datetime.fromtimestamp(snapshot.time, UTC)
    print(f"Restored the snapshot of {saved:%Y-%m-%d %H:%M:%S} UTC.", *lines, sep="\n  ")
