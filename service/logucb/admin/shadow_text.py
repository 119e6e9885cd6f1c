"""A shadow policy's result as lines of `logucb status`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from logucb.admin.estimate_text import WITHHELD, lift_span, needed_text, rate_text
from logucb.logs import printable
from logucb.text import change, counted, percent
from logucb_core.evaluation.verdicts import rate_is_reliable

_Fields = Mapping[str, Any]


def shadow_lines(shadow: _Fields) -> Iterator[str]:
    """`shadow` has the fields of `ShadowResult`."""
    policy = "under earlier settings" if shadow["earlier_settings"] else shadow["policy"]
    who = f"challenger {shadow['challenger']}" if shadow["challenger"] else "beside another system"
    yield printable(f"  {who} ({policy}): {shadow['verdict']}")
    yield from (printable(f"    {label:<12}{text}") for label, text in _facts(shadow))
    for earlier in shadow["earlier"]:
        yield from shadow_lines(earlier)


def _facts(shadow: _Fields) -> Iterator[tuple[str, str]]:
    yield (
        "scored on",
        f"{counted(shadow['impressions'], 'impression')}; {shadow['evaluated']:,} with a probability, "
        f"and {counted(shadow['clicks'], 'click')} on those; {shadow['skipped']:,} skipped",
    )
    if agreement := shadow["agreement"]:
        yield "agreement", f"{percent(agreement['value'])} ({_span(agreement)})"
    if shadow["challenger"] and shadow["click_rate"] and shadow["compared_on"]:
        yield "compared", f"with the model, on {shadow['compared_on']}"
    if served := shadow["served_click_rate"]:
        yield "served", f"{percent(served['value'])} ({_span(served)})"
    for label, field in (("the model", "model_click_rate"), ("its own", "click_rate")):
        if (rate := shadow[field]) and (field == "click_rate" or rate != served):
            yield label, f"{rate_text(rate['value'], rate['low'], rate['high'])} ({_span(rate)})"
    if shadow["by_value"]:
        yield from _values(shadow)
    if lift := shadow["lift"]:
        estimate = change(lift["value"]) if shadow["lift_is_reliable"] else WITHHELD
        yield "lift", f"{estimate} ({_bounds(lift)}){' in value' if shadow['by_value'] else ''}"
    if lift := shadow["click_lift"]:
        yield "also", f"lift in clicks: {_bounds(lift)}"
    if lift := shadow["other_system_lift"]:
        yield "also", f"lift over the other system: {_bounds(lift)}"
    if shadow["impressions_needed"]:
        yield "outlook", needed_text(shadow["impressions_needed"], "impression", shadow["assumed_lift"])
    if shadow["note"]:
        yield "failure", shadow["note"]


def _values(shadow: _Fields) -> Iterator[tuple[str, str]]:
    for who, field in (("served", "served_value"), ("the model", "model_value"), ("its own", "value")):
        if (earned := shadow[field]) and (field != "model_value" or earned != shadow["served_value"]):
            value, low, high = (1000 * earned[part] for part in ("value", "low", "high"))
            estimate = f"{value:,.4g}" if rate_is_reliable(low, high) else WITHHELD
            yield "value", f"{who}: {estimate} for 1,000 impressions ({low:,.4g} to {high:,.4g})"


def _span(rate: _Fields) -> str:
    return f"{percent(rate['low'])} to {percent(rate['high'])}"


def _bounds(lift: _Fields) -> str:
    return lift_span(lift["low"], math.inf if lift["high"] is None else lift["high"])
