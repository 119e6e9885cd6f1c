"""`logucb simulate`: compare policies on simulated worlds."""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from logucb.config import load_models
from logucb.errors import UserError
from logucb.offline.simulate.experiment import Experiment, usable_cores
from logucb.offline.simulate.plot import Panel, check_plot, plot_regret
from logucb.offline.simulate.policy_specs import parse_policies
from logucb.offline.simulate.report import as_data, as_text
from logucb.offline.simulate.worlds import VARIED_NAMES, WIDE_NAMES, WORLD_NAMES, load_world
from logucb_core import POLICIES, SettingsError
from logucb_core.simulation import LIST_WORLDS, World
from logucb_core.simulation.agent import settings_for
from logucb_core.simulation.unit_view import check_tabular

# A run keeps about 50 bytes a round.
_MOST_ROUNDS = 100_000_000
_ALL = [name for name in WORLD_NAMES if name not in VARIED_NAMES]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--world",
        action="append",
        choices=[*WORLD_NAMES, "all"],
        metavar="NAME",
        help=f"one of {', '.join(_ALL)}, or all; calm and those after it also have a form NAME-varied; "
        "repeat for more (default: ads)",
    )
    add(
        "--policy",
        action="append",
        metavar="NAME[:SETTING=VALUE,...]",
        help=f"one of {', '.join(POLICIES)}, or a model of --config, as in logucb2:half_life=3600; repeat "
        "for more (default: logucb2, greedy and uniform, or every model of --config)",
    )
    add("--config", type=Path, metavar="FILE", help="a TOML file of models, as for `logucb serve`")
    add("--seeds", type=_whole(1, 100_000), default=6, metavar="N", help="runs of each policy (default: 6)")
    add("--seed", type=_whole(0, 2**63), default=0, metavar="N", help="the first seed (default: 0)")
    add("--rounds", type=_whole(1, _MOST_ROUNDS), metavar="N", help="in place of each world's own")
    add("--click-rate", type=float, metavar="RATE", help="in place of each world's own; 0.001 is 0.1%%")
    add(
        "--batch-size",
        type=_whole(1, 10_000),
        metavar="N",
        help="rounds decided between one feedback and the next",
    )
    add("--jobs", type=_whole(1, 1024), metavar="N", help="processes (default: one for each core)")
    add("--json", action="store_true", help="print one JSON object in place of the tables")
    add("--plot", type=Path, metavar="FILE", help="draw the regret curves to a .png, .svg or .pdf file")


def run(args: argparse.Namespace) -> int:
    changes = {key: getattr(args, key) for key in ("rounds", "click_rate", "batch_size")}
    changes = {key: value for key, value in changes.items() if value is not None}
    models = {name: model.settings for name, model in load_models(args.config).items()}
    specs = args.policy or (list(models) if args.config else ["logucb2", "greedy", "uniform"])
    policies = parse_policies(specs, models)
    theory = any(settings_for(values, 1, 1.0, 2).theory for values in policies.values())
    worlds = list(_worlds(args.world or ["ads"], changes, theory))
    experiment = Experiment(worlds, policies, range(args.seed, args.seed + args.seeds))
    if args.plot:
        check_plot(args.plot)

    with tqdm(total=experiment.rounds, unit=" rounds", unit_scale=True, leave=False, disable=None) as bar:
        results = experiment.run(args.jobs or usable_cores(), bar.update)

    data = as_data(experiment, results)
    print(json.dumps(data, allow_nan=False) if args.json else as_text(data))
    if args.plot:
        panels = [
            Panel(world, {label: [run.curve for run in runs] for label, runs in results[world.name].items()})
            for world in experiment.worlds
        ]
        plot_regret(panels, args.plot)
    return 0


def _worlds(names: list[str], changes: dict[str, Any], theory: bool) -> Iterator[World]:
    """A wide or list world that cannot be played is an error if it is named, and is left out of `all`."""
    for name in dict.fromkeys([*_ALL, *names] if "all" in names else names):
        if name == "all":
            continue
        try:
            world = replace(load_world(name), **changes)
            if theory:
                check_tabular(world)
        except (UserError, SettingsError) as error:
            if name in names or name not in (*WIDE_NAMES, *LIST_WORLDS):
                raise
            print(f"Leaving out {name}: {error}", file=sys.stderr)
        else:
            yield world


def _whole(lowest: int, highest: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        try:
            if lowest <= int(text) <= highest:
                return int(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {lowest} to {highest:,}")

    return parse
