"""Faults at length, an upgrade under traffic, and timed promises. It exits with 1 if one was broken."""

import argparse
import logging
import math
import os
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.faults import latency, overload, soak, stalls, upgrade
from tests.faults.rig import STORES

_TIMED = {"latency": latency, "overload": overload, "stalls": stalls}


def main():
    args = _arguments()
    # Replicas that run in this process would log every fault.
    logging.disable(logging.ERROR)
    folder, kept = Path(tempfile.mkdtemp(prefix="logucb-")), False
    if sys.dont_write_bytecode:
        # Most of a soak's time goes on starting servers, and each would compile all that it imports.
        os.environ.update(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=str(folder / "bytecode"))
    stores = list(dict.fromkeys(args.store or STORES))
    try:
        if args.part == "soak":
            kept = soak.run(folder, args.faults, stores, args.seed, args.jobs, args.minutes)
        elif args.part == "upgrade":
            kept = upgrade.run(folder, args.checkout.resolve(), stores, args.seed)
        else:
            kept = _TIMED[args.part].run(folder)
    finally:
        if kept or args.part in _TIMED:
            shutil.rmtree(folder)
        else:
            print(f"The logs and the stores' data are in {folder}", file=sys.stderr)
    return kept


def _arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("part", nargs="?", choices=["soak", "upgrade", *_TIMED], default="soak")
    parser.add_argument("checkout", nargs="?", type=Path, help="for upgrade: the earlier release's source")
    parser.add_argument("--faults", type=int, default=100, help="how many to deal, over all of the stores")
    parser.add_argument("--store", action="append", choices=STORES, help="only this one; may be repeated")
    parser.add_argument("--seed", type=int, default=0, help="picks the faults, their moments and the traffic")
    parser.add_argument("--jobs", type=int, default=1, help="how many stores to soak side by side")
    parser.add_argument("--minutes", type=float, default=math.inf, help="end the soak at the next audit")
    args = parser.parse_args()
    if (args.part == "upgrade") != bool(args.checkout):
        parser.error("upgrade takes the path of a checkout, and no other part does")
    if args.checkout and not (args.checkout / "service" / "logucb").is_dir():
        parser.error(f"{args.checkout} is not a checkout of logucb: it has no service/logucb")
    if args.faults < 1 or args.jobs < 1:
        parser.error("--faults and --jobs must be at least 1")
    return args


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
