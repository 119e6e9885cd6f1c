"""The results as Markdown, for the terminal and for docs/explanation/regret.md."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks.regret.targets import OWN, Standings, Verdict, ratio_to_best_peer
from benchmarks.sections import with_section
from logucb.offline.simulate.plot import Panel, plot_regret
from logucb.offline.simulate.summary import SeedMean
from logucb.offline.simulate.worlds import load_world

PAGE = Path(__file__).parents[2] / "docs/explanation/regret.md"
_WORDS = {True: "Met", False: "Missed", None: "Reported"}


def table(standings: Standings) -> str:
    """Mean regret and half of its 95% interval, with each world's lowest in bold."""
    labels = list(next(iter(standings.values())))
    ratio = "logucb / best peer" if len(labels) > 2 else "ratio"
    compared = OWN in labels and len(labels) > 1
    rows = [["world", "seeds", *labels, *([ratio] if compared else [])]]
    for name, players in standings.items():
        estimates = [SeedMean.of(measures["regret"]) for measures in players.values()]
        row = [name, str(len(players[labels[0]]["regret"]))]
        for value, _, high in estimates:
            mark = "**" if value == min(estimate.value for estimate in estimates) else ""
            row.append(f"{mark}{value:.3f}{mark} ± {(high or value) - value:.3f}")
        rows.append([*row, f"{ratio_to_best_peer(players):.2f}"] if compared else row)
    return markdown(rows)


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its header, and whose first column has words and the others figures."""
    rule = ["---"] + ["---:"] * (len(rows[0]) - 1)
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))


def verdict_line(verdict: Verdict) -> str:
    """A figure for the terminal, with its target and whether that is met."""
    return f"- **{_WORDS[verdict.met]}.** {verdict.target or verdict.measure}: {verdict.measured}."


def figure_line(verdict: Verdict) -> str:
    """A figure for the page, with neither its target nor a verdict."""
    return f"- {verdict.measure}: {verdict.measured}."


def write_page(standings: Standings, verdicts: Sequence[Verdict], page: Path = PAGE) -> None:
    """Replace the page's results, and draw its plot beside it."""
    plot = page.with_suffix(".png")
    panels = [
        Panel(load_world(name), {label: list(measures["curve"]) for label, measures in players.items()})
        for name, players in standings.items()
    ]
    plot_regret(panels, plot)
    parts = [
        table(standings),
        f"![Regret against rounds, for each world and player]({plot.name})",
        "\n".join(map(figure_line, verdicts)),
    ]
    _write(page, "results", "python -m benchmarks.regret", parts)


def write_wide(standings: Standings, verdicts: Sequence[Verdict], page: Path = PAGE) -> None:
    """Replace the page's results on the wide worlds."""
    write_suite("wide", table, standings, verdicts, page)


def write_suite(
    name: str,
    tabulate: Callable[[Standings], str],
    standings: Standings,
    verdicts: Sequence[Verdict],
    page: Path = PAGE,
) -> None:
    """Replace a suite's table and the figures under it."""
    parts = [tabulate(standings), "\n".join(map(figure_line, verdicts))]
    _write(page, f"{name} results", f"python -m benchmarks.regret --suite {name}", parts)


def _write(page: Path, section: str, command: str, parts: Sequence[str]) -> None:
    text = with_section(page.read_text(encoding="utf-8"), section, command, "\n\n".join(parts))
    page.write_text(text, encoding="utf-8")
