"""The `logucb` command. Each subcommand is a module here, with `add_arguments(parser)` and `run(args)`."""

import argparse
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from types import ModuleType

from logucb.errors import UserError

# A module is imported only when its command runs, so that no command pays for another's libraries.
_COMMANDS = {
    "serve": "run the service",
    "demo": "send simulated traffic through a real server and watch it learn",
    "simulate": "compare policies on simulated worlds",
    "figures": "draw the paper's confidence sets, bonuses and regrets",
    "replay": "estimate from logs what a policy would have earned",
    "train": "teach a served model from logs",
    "export": "write a served model's joined decisions to a file",
    "status": "show models, top arms, shadow results and lag",
    "models": "list, create, change, reset or delete models while they are served",
    "snapshot": "save models to a file, or restore them",
    "doctor": "check that Redis is safe to keep models in",
    "loadtest": "measure a deployment without teaching it anything",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit code is 0 for success, 1 for a check that failed, and 2 for an error."""
    words = list(sys.argv[1:] if argv is None else argv)
    # The matrices are small, so BLAS threads only add latency. This must come before numpy is imported.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Output quotes users' text, which the terminal's encoding may not hold.
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(prog="logucb", description="A contextual bandit for rare clicks.")
    parser.add_argument("--version", action="version", version=f"logucb {version('logucb')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            module = _import(name)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return _run(parser.parse_args(words))


def _import(command: str) -> ModuleType:
    """Imports make many objects and next to no garbage, so collecting during them only delays the start."""
    gc.disable()
    try:
        return importlib.import_module(f"logucb.cli.{command}")
    finally:
        gc.freeze()
        gc.enable()


def _run(args: argparse.Namespace) -> int:
    from logucb_core import InputError, SettingsError, StateError

    try:
        return int(args.run(args))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (UserError, InputError, SettingsError, StateError, OSError) as error:
        print(f"logucb: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
