"""A replay's report as text for a terminal."""

import textwrap

from logucb.logs import printable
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
from logucb.text import counted, table, visible


def as_text(report: ReplayReport) -> str:
    result = report.result
    earned = amount(result, result.logged.value) + " per event" * result.by_value
    lines = [f"{report.counts}. The logging policy earned {earned} ({span(result.logged, result)})."]
    for name, policy in result.policies.items():
        rows = [["", measure(result), "95% interval", "lift", "95% interval"]]
        rows += [[kind, *figures(getattr(policy, kind), result)] for kind in ESTIMATORS]
        lines += [
            "",
            f"{visible(name)}: {policy.verdict}",
            *_wrapped(explanation(policy, result.clicks), "  "),
            table(rows),
            f"  Effective sample size {policy.effective_sample_size:,.0f}. Rejection replay kept "
            f"{counted(policy.accepted, 'event')} with {counted(policy.accepted_clicks, 'click')}.",
        ]
    if report.withholds:
        lines += ["", WITHHELD_NOTE]
    if report.assumptions:
        lines += ["", "Assumptions:", *(line for text in report.assumptions for line in _wrapped(text, "  "))]
    if report.notes:
        lines += ["", "Notes:", *(f"  {printable(note)}" for note in report.notes)]
    lines += ["", f"Each estimator gives a policy's {measure(result)}:"]
    lines += [f"  {name:7}{question}" for name, question in ESTIMATORS.items()]
    for remark in filter(None, [*(f"Warning: {text}" for text in report.warnings), report.check]):
        lines += ["", *_wrapped(remark)]
    return "\n".join(lines)


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text), 100, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )
