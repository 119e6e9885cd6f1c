"""The report's charts, as inline SVG: a panel for each policy, styled by the page's style sheet."""

import math
from collections.abc import Callable, Iterable
from html import escape
from typing import NamedTuple

from logucb.text import visible
from logucb_core.evaluation import PolicyResult, ReplayResult
from logucb_core.evaluation.results import CurvePoint

Point = tuple[float, float]

_WIDTH, _HEIGHT = 480, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 452, 12, 234
_COLOURS = 6


class Axis(NamedTuple):
    """A scale from zero to `top`."""

    title: str
    top: float
    form: Callable[[float], str]

    def share(self, value: float) -> float:
        """Where a value lies, from 0 to 1. One beyond an end lies on it."""
        return min(max(value / self.top, 0.0), 1.0) if self.top > 0 else 0.0

    def ticks(self) -> list[float]:
        """At most six round values."""
        if self.top <= 0:
            return [0.0]
        power = 10.0 ** math.floor(math.log10(self.top / 5))
        step = next(power * factor for factor in (1, 2, 5, 10) if self.top / (power * factor) < 5.5)
        return [step * index for index in range(int(self.top / step + 1e-9) + 1)]


class Chart:
    """Marks on two axes."""

    def __init__(self, title: str, x: Axis, y: Axis) -> None:
        self._title, self._x, self._y = title, x, y
        self._marks: list[str] = []

    def line(self, points: Iterable[Point], style: str) -> None:
        self._marks.append(f'<polyline class="line {style}" points="{self._path(points)}"/>')

    def band(self, lows: list[Point], highs: list[Point], style: str) -> None:
        self._marks.append(f'<polygon class="band {style}" points="{self._path(lows + highs[::-1])}"/>')

    def dot(self, point: Point, style: str) -> None:
        x, y = self._place(point)
        self._marks.append(f'<circle class="dot {style}" cx="{x:.1f}" cy="{y:.1f}" r="3.5"/>')

    def figure(self) -> str:
        frame = []
        for tick in self._y.ticks():
            y = self._place((0, tick))[1]
            frame.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
            frame.append(_text(_LEFT - 6, y + 4, self._y.form(tick), 'text-anchor="end"'))
        frame += [
            _text(self._place((tick, 0))[0], _BOTTOM + 18, self._x.form(tick)) for tick in self._x.ticks()
        ]
        frame.append(_text((_LEFT + _RIGHT) / 2, _HEIGHT - 6, self._x.title))
        frame.append(
            _text(-(_TOP + _BOTTOM) / 2, 12, self._y.title, 'text-anchor="middle" transform="rotate(-90)"')
        )
        label = escape(f"{self._title}: {self._y.title} against {self._x.title}")
        return (
            f"<figure><figcaption>{escape(self._title)}</figcaption>"
            f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">'
            f"{''.join(frame + self._marks)}</svg></figure>"
        )

    def _place(self, point: Point) -> Point:
        x, y = self._x.share(point[0]), self._y.share(point[1])
        return _LEFT + x * (_RIGHT - _LEFT), _BOTTOM - y * (_BOTTOM - _TOP)

    def _path(self, points: Iterable[Point]) -> str:
        return " ".join("{:.1f},{:.1f}".format(*self._place(point)) for point in points)


def whisker(axis: Axis, value: float | None, low: float, high: float, reference: float, style: str) -> str:
    """An interval and any estimate beside a reference line, sized for a table cell."""
    centre, low, high, reference = (5 + 230 * axis.share(x) for x in (value or 0.0, low, high, reference))
    dot = "" if value is None else f'<circle class="dot {style}" cx="{centre:.1f}" cy="12" r="3.5"/>'
    return (
        '<svg class="whisker" viewBox="0 0 240 24" aria-hidden="true">'
        f'<path class="line logged" d="M{reference:.1f} 0V24"/>'
        f'<path class="line {style}" d="M{low:.1f} 12H{high:.1f}"/>'
        f"{dot}</svg>"
    )


def _text(x: float, y: float, text: str, attributes: str = 'text-anchor="middle"') -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{escape(text)}</text>'


def colour(position: int) -> str:
    """The style class of the policy at this position."""
    return f"policy{position % _COLOURS}"


def learning_curves(result: ReplayResult) -> list[Chart]:
    settled = [point for policy in result.policies.values() for point in _after(policy, result.events / 5)]
    top = max(max(min(p.dr.high, 4 * max(p.dr.value, p.logged) or 1.0), p.replay, p.logged) for p in settled)
    charts = _panels(
        result,
        _events(result),
        Axis("value per event so far", 1.1 * top, "{:g}".format)
        if result.by_value
        else _rate("click rate so far", 1.1 * top),
    )
    for position, (chart, policy) in enumerate(zip(charts, result.policies.values(), strict=True)):
        curve, style = policy.curve, colour(position)
        chart.band([(p.events, p.dr.low) for p in curve], [(p.events, p.dr.high) for p in curve], style)
        chart.line([(p.events, p.logged) for p in curve], "logged")
        chart.line([(p.events, p.replay) for p in curve], f"{style} dashed")
        chart.line([(p.events, p.dr.value) for p in curve], style)
        chart.dot((result.events, policy.dr.value), style)
    return charts


def calibrations(result: ReplayResult) -> list[Chart]:
    bins = [group for policy in result.policies.values() for group in policy.calibration]
    top = 1.05 * max(
        max(group.predicted, min(group.observed.high, 2 * group.observed.value)) for group in bins
    )
    charts = _panels(result, _rate("predicted click rate", top), _rate("observed click rate", top))
    for position, (chart, policy) in enumerate(zip(charts, result.policies.values(), strict=True)):
        chart.line([(0, 0), (top, top)], "logged")
        for predicted, observed in policy.calibration:
            chart.line([(predicted, observed.low), (predicted, observed.high)], colour(position))
            chart.dot((predicted, observed.value), colour(position))
    return charts


def bonuses(result: ReplayResult) -> list[Chart]:
    charts = []
    for position, (name, policy) in enumerate(result.policies.items()):
        # Bonuses differ by orders of magnitude between policies, so each has a scale of its own.
        top = max(point.bonus for point in _after(policy, result.events / 30))
        chart = Chart(visible(name), _events(result), _rate("mean bonus", 1.1 * top or 0.01))
        chart.line([(point.events, point.bonus) for point in policy.curve], colour(position))
        chart.dot((result.events, policy.curve[-1].bonus), colour(position))
        charts.append(chart)
    return charts


def _after(policy: PolicyResult, events: float) -> list[CurvePoint]:
    """The points that set a scale, as the first ones swing wildly."""
    return [point for point in policy.curve if point.events >= events]


def _panels(result: ReplayResult, x: Axis, y: Axis) -> list[Chart]:
    return [Chart(visible(name), x, y) for name in result.policies]


def _events(result: ReplayResult) -> Axis:
    return Axis("events", max(result.events, 5), lambda count: f"{count:,.0f}")


def _rate(title: str, top: float) -> Axis:
    return Axis(title, top, lambda rate: f"{100 * rate:g}%")
