"""A replay as one web page, with no script and nothing to fetch."""

from collections.abc import Iterable
from functools import partial
from html import escape
from importlib.resources import files

from logucb.admin.estimate_text import WITHHELD
from logucb.logs import printable
from logucb.offline.replay.charts import Axis, Chart, bonuses, calibrations, colour, learning_curves, whisker
from logucb.offline.replay.report import (
    ESTIMATORS,
    WITHHELD_NOTE,
    ReplayReport,
    amount,
    explanation,
    figures,
    measure,
    span,
)
from logucb.text import counted, visible
from logucb_core.evaluation import Estimate, ReplayResult

_MOST_ARMS = 40
_MOST_FILES = 5

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>logucb replay</title>
<style>{style}</style>
</head>
<body>
<h1>Would this policy have earned more {reward}?</h1>
<p class="quiet">{source}</p>
<h2>Verdict</h2>
{verdicts}
<h2>Policies</h2>
<p class="quiet">The grey line is the logging policy. Each estimator gives a policy's {measure}:</p>
<dl>{questions}</dl>
{policies}
<h2>Learning curve</h2>
<p class="quiet">Solid: the doubly robust estimate from the events so far, with its 95% interval.
Dashed: rejection replay. Grey: the logging policy.</p>
{curves}
<h2>Calibration</h2>
<p class="quiet">Predictions for the arms that were shown, each made before its event was learned from.
A calibrated model's 95% intervals cross the diagonal.</p>
{calibrations}
<h2>Bonus over time</h2>
<p class="quiet">What uncertainty adds to the estimated click rate of the policy's choices.
It falls as the model learns, and rises for new arms.</p>
{bonuses}
<h2>Traffic by arm</h2>
<p class="quiet">Each arm's share of the log, and the share that each policy would have given it.</p>
{traffic}
</body>
</html>
"""


def as_html(report: ReplayReport) -> str:
    result = report.result
    names = [visible(name) for name in report.files[:_MOST_FILES]]
    if len(report.files) > _MOST_FILES:
        names.append(f"and {len(report.files) - _MOST_FILES:,} more")
    return _PAGE.format(
        style=files(__package__).joinpath("report.css").read_text(encoding="utf-8"),
        source=escape(f"{', '.join(names)}: {report.counts}."),
        reward="value" if result.by_value else "clicks",
        measure=measure(result),
        verdicts=_verdicts(report),
        questions="".join(f"<dt>{name}</dt><dd>{text}</dd>" for name, text in ESTIMATORS.items()),
        policies=_policies(result) + (f'<p class="quiet">{WITHHELD_NOTE}</p>' if report.withholds else ""),
        curves=_panels(learning_curves(result)),
        calibrations=_panels(calibrations(result)),
        bonuses=_panels(bonuses(result)),
        traffic=_traffic(result),
    )


def _verdicts(report: ReplayReport) -> str:
    parts = [
        f'<p class="card {policy.verdict.name.lower()}"><strong>{_name(name)}: {policy.verdict}</strong>'
        f"{escape(explanation(policy, report.result.clicks))}</p>"
        for name, policy in report.result.policies.items()
    ]
    if report.check:
        parts.append(f'<p class="card {"worse" if report.failures else "better"}">{escape(report.check)}</p>')
    parts += [f'<p class="card warning">{escape(warning)}</p>' for warning in report.warnings]
    parts += [f'<p class="card">{escape(assumption)}</p>' for assumption in report.assumptions]
    if report.notes:
        notes = "".join(f"<li>{escape(printable(note))}</li>" for note in report.notes)
        parts.append(
            f'<details class="quiet"><summary>How the log was read</summary><ul>{notes}</ul></details>'
        )
    return "\n".join(parts)


def _policies(result: ReplayResult) -> str:
    logged = Estimate(*result.logged, None)
    estimates = [getattr(policy, name) for policy in result.policies.values() for name in ESTIMATORS]
    axis = Axis("", max(estimate.high for estimate in [logged, *estimates]), partial(amount, result))

    def row(label: str, estimator: str, estimate: Estimate, style: str, sample: str) -> list[str]:
        cells = figures(estimate, result)
        # The logging policy's rate is a count, not an estimate.
        if estimate is logged:
            cells = [amount(result, logged.value), span(logged, result), "", ""]
        value = None if cells[0] == WITHHELD else estimate.value
        picture = whisker(axis, value, estimate.low, estimate.high, logged.value, style)
        return [label, estimator, *cells[:2], picture, *cells[2:], sample]

    groups = [[row("logging policy", "", logged, "logged", counted(result.events, "event"))]]
    for position, (name, policy) in enumerate(result.policies.items()):
        effective = f"{policy.effective_sample_size:,.0f} effective"
        groups.append([])
        for estimator in ESTIMATORS:
            label, sample = (_name(name), f"{policy.accepted:,} kept") if not groups[-1] else ("", effective)
            groups[-1].append(row(label, estimator, getattr(policy, estimator), colour(position), sample))
    return _table(
        ["policy", "", measure(result), "95% interval", "", "lift", "95% interval", "sample"], groups
    )


def _traffic(result: ReplayResult) -> str:
    named = [arm for arm in result.arms if arm.arm_id is not None]
    rest = named[_MOST_ARMS:] + [arm for arm in result.arms if arm.arm_id is None]
    entries = [(_name(arm.arm_id or ""), [arm]) for arm in named[:_MOST_ARMS]]
    if rest:
        more = "over " if rest[-1].arm_id is None else ""
        entries.append((f"<em>{more}{counted(len(rest), 'other arm')}</em>", rest))
    largest = max(result.arms[0].logged_share, *result.arms[0].policy_shares.values())
    styles = ["logged", *map(colour, range(len(result.policies)))]
    rows = []
    for label, arms in entries:
        shares = [sum(arm.logged_share for arm in arms)]
        shares += [sum(arm.policy_shares[name] for arm in arms) for name in result.policies]
        bars = [
            f'<span class="share">{share:.2%}<span class="track">'
            f'<span class="{style}" style="width:{min(share / largest, 1):.1%}"></span></span></span>'
            for share, style in zip(shares, styles, strict=True)
        ]
        impressions, clicks = sum(arm.impressions for arm in arms), sum(arm.clicks for arm in arms)
        rows.append([label, f"{impressions:,}" if impressions else "never shown", f"{clicks:,}", *bars])
    return _table(["arm", "impressions", "clicks", "logging policy", *map(_name, result.policies)], [rows])


def _table(header: list[str], groups: list[list[list[str]]]) -> str:
    """Cells are HTML: a user's text reaches them only through `_name`."""

    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>\n"

    bodies = "".join(f"<tbody>{''.join(row(cells, 'td') for cells in group)}</tbody>" for group in groups)
    return f'<div class="scroll"><table><thead>{row(header, "th")}</thead>{bodies}</table></div>'


def _panels(charts: Iterable[Chart]) -> str:
    return f'<div class="panels">{"".join(chart.figure() for chart in charts)}</div>'


def _name(text: str) -> str:
    return f"<bdi>{escape(visible(text))}</bdi>"
