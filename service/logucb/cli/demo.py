"""`logucb demo`: simulated rare clicks through a real server."""

import argparse
import asyncio
import contextlib
import signal
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from tqdm import tqdm

from logucb.cli import server_options
from logucb.client import Client
from logucb.client.agent import ServedAgent
from logucb.config import DEFAULT_MODEL, SCRATCH_SUFFIX, Config, ModelConfig, ServerConfig
from logucb.config.values import whole
from logucb.errors import UserError
from logucb.offline.simulate.shop import Shop
from logucb.server import running
from logucb_core import Settings
from logucb_core.simulation import WORLDS, Run, World, play

_WORLD = replace(WORLDS["ads"], rounds=50_000)
_TIMEOUT = 30.0
# With --watch: so many pages, every so many seconds.
_PAGES, _PAUSE = 200, 0.2
# With ten times the usual floor, the gain over uniform choice is certain in a minute and not in ten.
_WATCHED = ModelConfig(
    settings=Settings(floor=0.05),
    challengers={"greedy": Settings(policy="greedy", floor=0.05), "random": Settings(policy="uniform")},
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The demo starts a server of its own and leaves nothing behind. With --address it plays against "
        f"that service's throwaway model {DEFAULT_MODEL}{SCRATCH_SUFFIX}."
    )
    add = parser.add_argument
    add("--rounds", type=int, default=_WORLD.rounds, metavar="N", help="ads to show (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="another seed is another set of ads")
    add(
        "--watch",
        action="store_true",
        help="keep a shop's traffic going until Ctrl-C, to watch in the console",
    )
    add("--http-port", metavar="N", help="with --watch: the console's port (default: 8080, or a free one)")
    server_options.add_arguments(parser, default="a new server")


def run(args: argparse.Namespace) -> int:
    if args.seed < 0:
        raise UserError(f"--seed is {args.seed}; it must be 0 or more")
    if args.http_port is not None and (args.address or not args.watch):
        raise UserError("--http-port is for the server that --watch starts; give --watch, and no --address")
    if args.watch:
        asyncio.run(_watch(args))
        return 0
    world = replace(_WORLD, rounds=args.rounds)
    print(f"Showing {world.rounds:,} ads ({world.summary}) over gRPC. The server is told of clicks alone.")
    print(*_table(asyncio.run(_play(world, args))), sep="\n")
    return 0


@contextlib.asynccontextmanager
async def _service(args: argparse.Namespace) -> AsyncIterator[tuple[Client, str | None]]:
    """A client, and the console's address if the demo has started one."""
    async with contextlib.AsyncExitStack() as stack:
        console = None
        if args.address:
            client = server_options.open_client(args, model=DEFAULT_MODEL + SCRATCH_SUFFIX, timeout=_TIMEOUT)
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="logucb-demo-")))
            server = ServerConfig(
                port=0, metrics_port=0, data_dir=folder, batch_wait=_TIMEOUT, seed=args.seed
            )
            endpoint = await stack.enter_async_context(running(_config(server, args)))
            client, console = Client(endpoint.address, timeout=_TIMEOUT), endpoint.http_url
        # On Ctrl-C the client closes first, and that ends the player's thread.
        with client:
            yield client, console


def _config(server: ServerConfig, args: argparse.Namespace) -> Config:
    if not args.watch:
        return Config(server)
    port = "auto" if args.http_port in (None, "auto") else whole(0, 65_535)("--http-port", args.http_port)
    return Config(replace(server, http_port=port), {DEFAULT_MODEL: _WATCHED})


async def _play(world: World, args: argparse.Namespace) -> Run:
    async with _service(args) as (client, _):
        with tqdm(total=world.rounds, unit=" ads", unit_scale=True, leave=False, mininterval=0.25) as bar:
            return await asyncio.to_thread(play, world, ServedAgent(client), args.seed, bar.update)


async def _watch(args: argparse.Namespace) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with _service(args) as (client, console):
        shop = Shop(client, args.seed)
        await asyncio.to_thread(shop.visit, _PAGES)
        twin = quote(DEFAULT_MODEL + SCRATCH_SUFFIX)
        where = f"{console}/" if console else f"/#model={twin} on that service's HTTP port"
        print(
            f"The console is at {where}\nSimulated visitors keep coming until you press Ctrl-C.", flush=True
        )
        while not stop.is_set():
            due = time.monotonic() + _PAUSE
            await asyncio.to_thread(shop.visit, _PAGES)
            await asyncio.sleep(due - time.monotonic())


def _table(run: Run) -> Iterator[str]:
    """Expected rates, since a count of rare clicks is mostly luck."""
    last = slice(len(run.earned) * 4 // 5, None)
    yield f"\n{'click rate':<16}{'whole run':>10}{'last fifth':>12}"
    for name, rates in (("random choice", run.uniform), ("logucb", run.earned), ("best possible", run.best)):
        yield f"{name:<16}{rates.mean():>10.2%}{rates[last].mean():>12.2%}"
    yield (
        f"\nlogucb got {run.clicked.sum():,} clicks, where random choice would expect "
        f"{run.uniform.sum():,.0f} and the best possible {run.best.sum():,.0f}."
    )
