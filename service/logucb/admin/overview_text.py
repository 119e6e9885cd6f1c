"""The main figures of a model's overview, as lines of `logucb status`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from logucb.admin.estimate_text import lift_span
from logucb.text import change, percent

_Fields = Mapping[str, Any]


def overview_facts(overview: _Fields) -> Iterator[tuple[str, str]]:
    """Each line's label and text."""
    for warning in overview["warnings"]:
        # The model's own status has these.
        if warning["code"] != "misread_feature":
            yield "warning", f"{warning['title']}. {warning['detail']}"
    for label, gain in (("clicks won", overview["clicks"]), ("value won", overview["value"])):
        if gain:
            yield label, _gain(gain, whole=gain is overview["clicks"])
    total = overview["total"]
    if total["clicks"] and overview["estimated_lift"] is not None:
        yield "own estimate", f"{change(overview['estimated_lift'])} clicks over uniform choice"
    if total["impressions"]:
        yield (
            "click rate",
            f"{percent(total['click_rate'])}, where {percent(total['predicted_click_rate'])} was predicted",
        )
    if total["explored_share"] is not None:
        yield (
            "explored",
            f"{total['explored_share']:.1%} of choices, with a mean bonus of {percent(total['bonus'])}",
        )


def _gain(gain: _Fields, *, whole: bool) -> str:
    won, lift = gain["won"], gain["lift"]
    if not lift:
        return f"{gain['verdict']}: nothing has been earned yet"
    decimals = 0 if whole else max(0, 2 - math.floor(math.log10(won["high"] - won["low"] or 1)))
    value, low, high = (f"{won[end]:+,.{decimals}f}" for end in ("value", "low", "high"))
    span = f"{low} to {high} ({lift_span(lift['low'], math.inf if lift['high'] is None else lift['high'])})"
    figures = (
        f"{value} over uniform choice, from {span}" if gain["reliable"] else f"{span} over uniform choice"
    )
    return f"{gain['verdict']}: {figures}"
