"""`logucb loadtest`: measure a deployment, through a throwaway twin of one of its models."""

import argparse
import contextlib
import json
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import Any

from tqdm import tqdm

from logucb.cli import server_options
from logucb.client import InvalidRequestError
from logucb.client.channels import Target
from logucb.config import DEFAULT_MODEL, SCRATCH_SUFFIX
from logucb.errors import UserError
from logucb.logs import printable
from logucb.offline.load import Plan, Results, Workload, generate
from logucb.offline.load.senders import SENDERS
from logucb.offline.load.workload import KINDS

# Above this share of a core, the generator may be what limits the rate.
_BUSY = 0.9
_CONTEXTS = {
    "named": "6 context categories",
    "messages": "6 context categories",
    "wide": "10 long-tailed context categories and tags",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"Traffic goes to MODEL{SCRATCH_SUFFIX}, an empty twin with the same settings whose keys expire. "
        "The exit code is 1 if a call failed or a decision went unrecorded."
    )
    add = parser.add_argument
    add("--model", default=DEFAULT_MODEL, help="the model whose twin takes the load (default: %(default)s)")
    add("--rate", type=float, help="decisions a second, on a schedule; without it, as fast as answers come")
    add("--rpc", choices=SENDERS, default=Plan.rpc, help="how to send them (default: %(default)s)")
    add("--kind", choices=KINDS, default=Workload.kind, help="what a request holds (default: %(default)s)")
    for owner, name, summary in (
        (Plan, "seconds", "how long to measure"),
        (Plan, "warmup", "seconds of load before measuring"),
        (Plan, "concurrency", "calls in flight, when there is no --rate"),
        (Plan, "connections", "connections to each address; one reaches one worker"),
        (Plan, "batch_size", "decisions in a batch or stream message"),
        (Plan, "timeout", "seconds after which a call has failed"),
        (Workload, "arms", "candidates in a request"),
        (Workload, "features", "the length of an arm's vector"),
        (Workload, "catalog", "how many arms the candidates are drawn from; 0 keeps them fixed"),
        (Workload, "click_rate", "the share of impressions that get a click"),
        (Workload, "positions", "how long a list each decision is; 0 asks for one arm"),
    ):
        default = getattr(owner, name)
        flag = f"--{name.replace('_', '-')}"
        add(flag, type=type(default), default=default, metavar="N", help=f"{summary} (default: {default:g})")
    add(
        "--request-ids",
        action="store_true",
        help="give each call a request id, as a caller that retries does",
    )
    add("--values", action="store_true", help="give the candidates values that change with every request")
    add("--json", action="store_true", help="print the results as one JSON object")
    server_options.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    args.model = (args.model or DEFAULT_MODEL).removesuffix(SCRATCH_SUFFIX) + SCRATCH_SUFFIX
    workload = Workload(**{item.name: getattr(args, item.name) for item in fields(Workload)})
    plan = Plan(**{item.name: getattr(args, item.name) for item in fields(Plan) if item.name in args})
    target = Target(**server_options.access(args))
    try:
        with _clock(plan.warmup + plan.seconds):
            results = generate(target, workload, plan)
    except InvalidRequestError as error:
        raise UserError(
            f"{error}\nThe load must suit the model's settings, and a twin keeps its vector length "
            "until it expires: see --kind and --features."
        ) from None
    if args.json:
        print(json.dumps({**results.summary(), "workload": asdict(workload), "plan": asdict(plan)}))
    else:
        print(*_lines(results, workload, plan), sep="\n")
    return int(bool(results.errors or results.unrecorded or not results.decisions))


def _lines(results: Results, workload: Workload, plan: Plan) -> Iterator[str]:
    summary = results.summary()
    loop = (
        f"{plan.concurrency} in flight" if plan.rate is None else f"{plan.rate:,g} decisions a second offered"
    )
    shape = _CONTEXTS.get(workload.kind, f"{workload.features} features ({workload.kind})")
    shape += f", lists of {workload.positions}" if workload.positions else ""
    shape += ", with values" if workload.values else ""
    calls = "unary calls" if plan.rpc == "unary" else f"{plan.rpc}, {plan.batch_size} at a time"
    yield f"{printable(workload.model)}: {workload.arms} arms x {shape}; {calls}; {loop}"
    yield f"  decisions   {results.decisions:,} in {results.seconds:.1f} s, with {results.clicks:,} clicks"
    yield f"  rate        {summary['decisions_per_second']:,.0f} a second"
    yield f"  latency     {_milliseconds(summary['latency_ms'])}"
    yield f"  unrecorded  {results.unrecorded:,}"
    yield f"  failed      {results.errors.total():,}"
    for status, count in results.errors.most_common():
        yield f"    {count:,} {status}: {printable(results.messages[status])}"
    generator = summary["generator"]
    late = f"; sent late by {_milliseconds(generator['lateness_ms'])}" if plan.rate else ""
    yield f"  generator   used {generator['cores']:.0%} of a core{late}"
    if generator["cores"] > _BUSY:
        yield "The generator may be the limit here. Run several at once, on other machines."


def _milliseconds(percentiles: dict[str, Any] | None) -> str:
    return ", ".join(f"{name} {value:,.2f} ms" for name, value in (percentiles or {}).items()) or "no answers"


@contextlib.contextmanager
def _clock(seconds: float) -> Iterator[None]:
    """A progress bar that follows the time, from a thread, so that the generator need not report."""
    done, start = threading.Event(), time.monotonic()
    with tqdm(
        total=seconds, bar_format="{l_bar}{bar}| {n:.0f}/{total:.0f} s", leave=False, disable=None
    ) as bar:

        def tick() -> None:
            while not done.wait(0.25):
                bar.update(min(time.monotonic() - start, seconds) - bar.n)

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            done.set()
