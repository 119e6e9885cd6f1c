"""An experiment's results as JSON data, and as tables for a terminal."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from logucb.offline.simulate.experiment import Experiment, Results
from logucb.offline.simulate.summary import RunSummary, SeedMean
from logucb.text import table


def as_data(experiment: Experiment, results: Results) -> dict[str, Any]:
    """What `--json` prints; docs/guides/simulate.md describes the fields."""
    worlds = {}
    for world in experiment.worlds:
        first = next(iter(results[world.name].values()))
        worlds[world.name] = {
            "summary": world.summary,
            "rounds": world.rounds,
            "click_rate": world.click_rate,
            "batch_size": world.batch_size,
            "uniform_clicks": fmean(run.uniform_clicks for run in first),
            "best_clicks": fmean(run.best_clicks for run in first),
            "positions": world.positions,
            **_values(first, uniform_value="uniform", best_value="best"),
            "policies": {
                label: {"settings": dict(experiment.policies[label]), **_figures(runs, first)}
                for label, runs in results[world.name].items()
            },
        }
    return {"version": 1, "seeds": list(experiment.seeds), "worlds": worlds}


def _figures(runs: Sequence[RunSummary], first: Sequence[RunSummary]) -> dict[str, Any]:
    regrets = [run.regret for run in runs]
    differences = [own - other.regret for own, other in zip(regrets, first, strict=True)]
    return {
        "regret": SeedMean.of(regrets, lowest=0)._asdict(),
        "regret_minus_first": SeedMean.of(differences)._asdict(),
        "regret_by_seed": regrets,
        "clicks": SeedMean.of([run.clicks for run in runs], lowest=0)._asdict(),
        "expected_clicks": fmean(run.expected_clicks for run in runs),
        "predicted_clicks": fmean(run.predicted_clicks for run in runs),
        **_values(runs, expected_value="earned"),
        "curve": [fmean(point) for point in zip(*(run.curve for run in runs), strict=True)],
    }


def _values(runs: Sequence[RunSummary], **fields: str) -> dict[str, float]:
    """The means of these totals of value, or nothing if arms have no values."""
    totals = [run.value for run in runs if run.value]
    return {field: fmean(total[name] for total in totals) for field, name in fields.items() if totals}


def as_text(data: dict[str, Any]) -> str:
    """A table for each world in what `as_data` returned."""
    parts = []
    for name, world in data["worlds"].items():
        valued = "best_value" in world
        rows = [["policy", "regret", "regret minus the first's", "clicks", "predicted / true"]]
        rows[0] += ["expected value"] * valued
        for label, policy in world["policies"].items():
            shown = label if label.isprintable() else repr(label)
            regret, expected = SeedMean(**policy["regret"]).text(), policy["expected_clicks"]
            difference = SeedMean(**policy["regret_minus_first"]).text("+.3f") if len(rows) > 1 else ""
            calibration = f"{policy['predicted_clicks'] / expected:.2f}" if expected else ""
            rows.append([shown, regret, difference, f"{policy['clicks']['value']:,.0f}", calibration])
            rows[-1] += [f"{policy['expected_value']:,.0f}"] if valued else []
        rounds = f"lists of {world['positions']}" if world["positions"] else "rounds"
        by_value = (
            f"Regret is in value. Expected value: {world['uniform_value']:,.0f} at random, "
            f"{world['best_value']:,.0f} at best.\n"
            if valued
            else ""
        )
        parts.append(
            f"{name}: {world['summary']}\n"
            f"{world['rounds']:,} {rounds} at a click rate of {100 * world['click_rate']:g}%. "
            f"Expected clicks: {world['uniform_clicks']:,.0f} at random, "
            f"{world['best_clicks']:,.0f} at best.\n{by_value}\n" + table(rows)
        )
    count = len(data["seeds"])
    seeds = f"Means of {count} seeds, with 95% intervals." if count > 1 else "One seed gives no intervals."
    return "\n\n".join([*parts, f"Regret is a share of random play's: 0 is perfect, 1 is no better. {seeds}"])
