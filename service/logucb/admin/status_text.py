"""Models' status as text for a terminal."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from logucb.admin.overview_text import overview_facts
from logucb.admin.shadow_text import shadow_lines
from logucb.admin.status import Status
from logucb.logs import printable
from logucb.text import counted, percent, table, visible

_Fields = Mapping[str, Any]


def as_text(status: Status) -> str:
    return "\n\n".join(_model(name, model) for name, model in status.items())


def _model(name: str, model: _Fields) -> str:
    if "error" in model:
        return f"{visible(name)}\n  {printable(model['error'])}"
    title = printable(f"{name}: {model['policy']}, {model['bonus']}")
    parts = ["\n".join([title, *(printable(f"  {label:<14}{text}") for label, text in _facts(model))])]
    if model["top_arms"]:
        header = ["best arms", "impressions", "clicks", "click rate", "95% interval"]
        parts.append(table([header, *map(_arm, model["top_arms"])]))
    if model["position_effects"]:
        header = ["position", "odds of a click, against the first", "95% interval"]
        parts.append(table([header, *map(_position, model["position_effects"])]))
    if shadows := list(filter(None, [model["shadow"], *model["challengers"]])):
        parts.append("\n".join(line for shadow in shadows for line in shadow_lines(shadow)))
    return "\n\n".join(parts)


def _facts(model: _Fields) -> Iterator[tuple[str, str]]:
    shown, clicks = model["impressions"], model["clicks"]
    rate = f" ({percent(clicks / shown)})" if shown else ""
    yield "learned", f"{counted(shown, 'impression')}, {counted(clicks, 'click')}{rate}"
    if model["overview"]:
        yield from overview_facts(model["overview"])
    yield "registered", counted(model["registered_arms"], "arm")
    if model["tail_entries"]:
        yield "rare values", f"{model['tail_entries']:,} entries"
    for kind, names in (model["declarations"] or {}).items():
        if names:
            yield "declared", f"{kind}: {', '.join(map(visible, names))}"
    for warning in model["feature_warnings"]:
        yield "warning", warning
    kappa = f"; kappa {model['kappa']:,.4g}" if shown and model["kappa"] else ""
    yield "constraints", f"{model['constraints_held']:,} held, {model['constraints_active']:,} active{kappa}"
    if model["bonus"] == "theory":
        yield "guarantee", "holds" if model["guarantee_holds"] else f"lost: {model['guarantee_note']}"
    if model["lag_seconds"] is None:
        yield "lag", f"{counted(model['events_since_checkpoint'], 'event')} since the checkpoint"
    else:
        yield "lag", f"{model['lag_seconds']:.3f} s on the replica that answered"
    if log := model["decision_log"]:
        yield (
            "decision log",
            f"{log['held']:,} held, {log['unexported']:,} not exported, {log['dropped']:,} dropped, "
            f"{log['unsampled']:,} not sampled; {log['bytes'] / 2**20:,.1f} of "
            f"{log['max_bytes'] / 2**20:,.1f} MiB",
        )
    if not model.get("configured", True):
        yield "note", "it is not in the configuration; give --config to see its challengers"


def _arm(arm: _Fields) -> list[str]:
    counts = f"{arm['impressions']:,}", f"{arm['clicks']:,}"
    return [visible(arm["arm_id"]), *counts, _figure(arm["click_rate"], percent), _span(arm, percent)]


def _position(effect: _Fields) -> list[str]:
    form = "{:.3g}".format
    return [str(effect["position"]), _figure(effect["odds_ratio"], form), _span(effect, form)]


def _span(interval: _Fields, form: Callable[[float], str]) -> str:
    return f"{_figure(interval['low'], form)} to {_figure(interval['high'], form)}"


def _figure(value: float | None, form: Callable[[float], str]) -> str:
    return "any" if value is None else form(value)
