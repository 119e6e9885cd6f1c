"""The findings as Markdown: beside their targets for the terminal, and as medians of runs for the page."""

from __future__ import annotations

import math
import os
import platform
import re
import statistics
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from benchmarks.sections import with_section
from benchmarks.speed.costs import Cost, Finding, micro

PAGE = Path(__file__).parents[2] / "docs/explanation/performance.md"
REQUESTS = {
    "packed": "standard",
    "named": "named",
    "messages": "messages",
    "wide": "wide",
    "logged": "logged",
}
HEADER = "| what | request | logucb | beside | ratio | target |\n| --- | --- | --- | --- | ---: | --- |"
_SIZING_ROWS = ("wire", "unary", "following", "ceiling")
# Each row of the sizing table: its costs of serving and of following.
_PATHS = {
    "batches": ("wire", "following batches"),
    "unary": ("fresh", "following"),
    "batches, thinned": ("thinned serving batches", "thinned following batches"),
    "unary, thinned": ("thinned serving", "thinned following"),
}
# The share of a core that a worker, or a Redis, is planned to use.
_BUSY = 0.7
_NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")

Run = Mapping[str, Sequence[tuple[str, Finding]]]
"""For each group of measurements, its findings in order, each with the kind of request."""


def line(kind: str, finding: Finding) -> str:
    """One finding for the terminal, with its target and whether that is met."""
    what, ours, beside, ratio, at_least, at_most, _ = finding
    target = f"≥ {at_least}" if at_least else f"≤ {at_most}" if at_most else ""
    verdict = target and f"{target}: {'**missed**' if finding.missed else 'met'}"
    return f"| {what} | {REQUESTS[kind]} | {ours} | {beside} | {_ratio(ratio)} | {verdict} |"


def across(runs: Sequence[Run], group: str) -> Iterator[tuple[str, list[Finding]]]:
    """Each measurement of a group: its kind of request, and what every run found."""
    for found in zip(*(run[group] for run in runs), strict=True):
        yield found[0][0], [finding for _, finding in found]


def median(findings: Sequence[Finding]) -> Finding:
    """One measurement's typical result over an odd number of runs. Each figure is a median by itself."""
    return findings[0]._replace(
        what=_median_text([finding.what for finding in findings]),
        ours=_median_text([str(finding.ours) for finding in findings]),
        beside=_median_text([finding.beside for finding in findings]),
        ratio=float(np.median([finding.ratio for finding in findings])),
        costs={name: _median_cost([each.costs[name] for each in findings]) for name in findings[0].costs},
    )


def table(runs: Sequence[Run], group: str) -> Iterator[str]:
    """A group's medians for the page, with each measurement's kinds of request next to each other."""
    yield "| what | request | logucb | beside | ratio | its range |"
    yield "| --- | --- | --- | --- | ---: | --- |"
    rows: dict[str, list[str]] = {}
    for kind, findings in across(runs, group):
        typical, ratios = median(findings), [finding.ratio for finding in findings]
        rows.setdefault(kind, []).append(
            f"| {typical.what} | {REQUESTS[kind]} | {typical.ours} | {typical.beside} "
            f"| {_ratio(typical.ratio)} | {_ratio(min(ratios))} to {_ratio(max(ratios))} |"
        )
    for neighbours in zip(*rows.values(), strict=True):
        yield from neighbours


def hardware() -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    redis = re.search(r"v=(\S+)", subprocess.check_output(["redis-server", "--version"], text=True))[1]
    libraries = [f"{name} {version(name)}" for name in ("grpcio", "numpy", "vowpalwabbit", "bayesianbandits")]
    kernel = next((pool["architecture"] for pool in threadpool_info() if "architecture" in pool), "default")
    return (
        f"Measured on {os.cpu_count()} cores ({processor[1] if processor else platform.machine()}), with "
        f"Python {platform.python_version()}, Redis {redis},\n"
        f"{', '.join(libraries)}. BLAS ran its {kernel} kernels."
    )


def workers(rate: float, serving: float, following: float) -> int | None:
    """Each of n workers serves rate / n and follows the rest. None when following alone would fill one."""
    room = _BUSY - rate * following
    return max(1, math.ceil(rate * (serving - following) / room)) if room > 0 else None


def models(rate: float, serving: float, following: float, redis: float) -> int:
    """The fewest models with which following takes at most half of a worker's time, and Redis keeps up."""
    return math.ceil(rate * max(2 * following, redis) / _BUSY)


def sizing(findings: Sequence[tuple[str, Finding]]) -> Iterator[str]:
    yield "| request | path | serve, follow, Redis | one model's limit | for 100,000 | for 1,000,000 |"
    yield "| --- | --- | --- | ---: | --- | --- |"
    for kind in dict.fromkeys(kind for kind, _ in findings):
        costs = {name: cost for of, found in findings if of == kind for name, cost in found.costs.items()}
        for path, (served, followed) in _PATHS.items():
            if served in costs and followed in costs:
                yield f"| {REQUESTS[kind]} | {path} | {_plans(costs, served, followed)} |"


def write(runs: Sequence[Run], page: Path = PAGE) -> None:
    """Replace the tables of the rows that were measured with the medians of whole runs."""
    runs_had = f"the median of {len(runs)} runs" if len(runs) > 1 else "from one run"
    sections = {
        group: "\n".join([*table(runs, group), "", f"Each figure is {runs_had}."]) for group in runs[0]
    }
    sections["runs"] = hardware()
    if all(group in runs[0] for group in _SIZING_ROWS):
        typical = [(kind, median(found)) for group in _SIZING_ROWS for kind, found in across(runs, group)]
        sections["sizing"] = "\n".join(sizing(typical))
    text = page.read_text(encoding="utf-8")
    for name, body in sections.items():
        text = with_section(text, name, "python -m benchmarks.speed", body)
    page.write_text(text, encoding="utf-8")


def _ratio(ratio: float) -> str:
    return f"{ratio:.{3 if ratio < 0.1 else 2}f}"


def _median_text(texts: Sequence[str]) -> str:
    """The most common wording, with each number replaced by the median of the numbers in its place."""
    wording = statistics.mode(_NUMBER.sub("{}", text) for text in texts)
    places = zip(*map(_NUMBER.findall, texts), strict=True)
    ordered = (sorted(place, key=lambda number: float(number.replace(",", ""))) for place in places)
    return wording.format(*(place[len(place) // 2] for place in ordered))


def _median_cost(costs: Sequence[Cost]) -> Cost:
    server = statistics.median(cost.each for cost in costs)
    return Cost(1, server, statistics.median(cost.redis_each for cost in costs))


def _plans(costs: Mapping[str, Cost], served: str, followed: str) -> str:
    each = serving, following, redis = costs[served].each, costs[followed].each, costs[served].redis_each
    cells = [", ".join(map(micro, each)), f"{round(1 / max(following, redis), -3):,.0f} a second"]
    for rate in (100_000, 1_000_000):
        count = models(rate, *each)
        cells.append(f"{count} × {workers(rate / count, serving, following)} workers")  # noqa: RUF001
    return " | ".join(cells)
