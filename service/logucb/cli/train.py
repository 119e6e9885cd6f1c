"""`logucb train`: teach a served model from logs."""

import argparse
import json
from dataclasses import asdict
from functools import partial

from tqdm import tqdm

from logucb.admin import models
from logucb.cli import log_options, store_options
from logucb.config import DEFAULT_MODEL
from logucb.config.values import check_known
from logucb.logs import printable
from logucb.offline.training.trainer import Trainer, TrainingResult
from logucb.store.connection import RedisClient
from logucb.store.model_store import SupersededError
from logucb.store.scripts import StoreError
from logucb.text import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", default=DEFAULT_MODEL, metavar="NAME", help="the model to teach (default: %(default)s)")
    add("--as-recent", action="store_true", help="move all times forward, as if the log had just ended")
    add(
        "--source",
        default="",
        metavar="LABEL",
        help="rows under one label are never taken for repeats of rows under another",
    )
    add("--json", action="store_true", help="print one JSON object")
    log_options.add_arguments(parser)
    store_options.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    config = store_options.read_config(args, as_stored=True)
    with log_options.open_log(args) as log, tqdm(unit=" rows", leave=False, disable=None, delay=0.5) as bar:

        async def train(client: RedisClient) -> TrainingResult:
            if args.model not in models.declared(config):
                known = [*models.declared(config), *await models.stored_names(client)]
                check_known(args.model, known, "model (--config declares new ones):")
            trainer = Trainer(
                client,
                await models.config_of(client, config, args.model),
                source=printable(args.source),
                as_recent=args.as_recent,
                wait_replicas=config.server.wait_replicas,
                progress=partial(log_options.show_progress, bar, "learning"),
            )
            try:
                return await trainer.train(log)
            except SupersededError:
                raise
            except StoreError as error:
                raise StoreError(f"{error} (to go on from here, run the command again)") from None

        result = store_options.with_store(config, train, create=True)
    result.notes[:0] = log.notes
    if args.json:
        print(json.dumps({"model": args.model, **asdict(result), "skipped": log.skipped}, indent=2))
    else:
        print(*map(printable, _lines(args.model, result, log.skipped)), sep="\n")
    return 0


def _lines(name: str, result: TrainingResult, skipped: dict[str, int]) -> list[str]:
    left = {"already learned": result.known, "served by this model": result.own, **skipped}
    return [
        f"Learned {counted(result.learned, 'row')} with {counted(result.clicks, 'click')}.",
        *(f"Passed over {counted(count, 'row')}: {reason}." for reason, count in left.items() if count),
        f"Model {name} now holds {counted(result.model_impressions, 'impression')} and "
        f"{counted(result.model_clicks, 'click')}.",
        *(["", "Notes:", *(f"  {note}" for note in result.notes)] if result.notes else []),
    ]
