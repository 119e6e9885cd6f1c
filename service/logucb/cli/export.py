"""`logucb export`: write a served model's decisions, joined with their clicks, to a file."""

import argparse
import asyncio
import signal
import sys
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from tqdm import tqdm

from logucb.admin.models import chosen, config_of, stored_names
from logucb.cli import store_options
from logucb.config import DEFAULT_MODEL, Config, ModelConfig
from logucb.offline.export.exporter import Exporter, Totals
from logucb.offline.export.outputs import open_output, other_format
from logucb.replica.follower import Follower
from logucb.store.connection import RedisClient
from logucb.store.definitions import read_definition
from logucb.store.model_store import ModelStore
from logucb.text import counted
from logucb_core import Declarations


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "A decision is written once its reward window has closed. Run it again to go on where it stopped."
    )
    parser.add_argument("--model", default=DEFAULT_MODEL, metavar="NAME", help="default: %(default)s")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="a .jsonl, .jsonl.gz or .parquet file (default: all that the log holds, to standard output)",
    )
    parser.add_argument("--follow", action="store_true", help="keep writing until Ctrl-C or SIGTERM")
    store_options.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    config = store_options.read_config(args)
    path = None if args.output in (None, "-") else Path(args.output).expanduser()

    async def work(client: RedisClient) -> str:
        # The log is read in the same way whatever the settings, so a stored model need not be declared.
        if args.model not in config.models:
            chosen([*config.models, *await stored_names(client)], [args.model])
        model, definition = ModelConfig(name=args.model), await read_definition(client, args.model)
        if definition.deleted or definition.exists(config.models):
            model = await config_of(client, config, args.model)
        return _summary(await _export(client, config, model, path, follow=args.follow), model)

    print(store_options.with_store(config, work), file=sys.stderr)
    return 0


async def _export(
    client: RedisClient, config: Config, model: ModelConfig, path: Path | None, *, follow: bool
) -> Totals:
    async def declarations() -> Declarations:
        follower = Follower(ModelStore(client, await config_of(client, config, model.name)))
        await follower.catch_up()
        return follower.replica.bandit.declarations

    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT) if follow else ():
        with suppress(NotImplementedError):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with open_output(path, model.name) as output, tqdm(unit=" decisions", disable=None, leave=False) as bar:
        if path and other_format(path):
            bar.write(f"warning: despite its name, {path} holds JSON Lines", sys.stderr)
        exporter = Exporter(
            ModelStore(client, model),
            output,
            bar.update,
            lambda text: bar.write(f"warning: {text}", sys.stderr),
            declarations,
        )
        await exporter.run(stop, follow=follow)
    return exporter.totals


def _summary(totals: Totals, model: ModelConfig) -> str:
    lines = [f"Exported {counted(totals.written, 'decision')} with {counted(totals.clicks, 'click')}."]
    if round(totals.weight) > totals.written:
        lines.append(
            f"They are a sample, and their weights stand for about {totals.weight:,.0f} impressions."
        )
    if totals.dropped:
        lines.append(f"{totals.dropped:,} were dropped by the cap before this export reached them.")
    if totals.damaged:
        lines.append(f"{totals.damaged:,} were damaged in the store, and are left out.")
    if totals.next_closes_in:
        wait = timedelta(seconds=int(totals.next_closes_in) + 1)
        lines.append(f"More are waiting for their reward windows to close, the first of them in {wait}.")
    if not model.log_sample_rate:
        lines.append("log_sample_rate is 0, so this model logs no decisions.")
    return "\n".join(lines)
