"""The endless traffic of `logucb demo --watch`: a shop's visitors, whose tastes are easy to recognise."""

from typing import Any, NamedTuple

import numpy as np

from logucb.client import Client, Query, ServiceError
from logucb_core import Arms, logistic

# Each ad's kind, and the ages that it suits: below 0 the young, above 0 the old.
_ADS = {
    "running-shoes": ("sport", -0.5),
    "yoga-mat": ("sport", 0.0),
    "tennis-racket": ("sport", 0.3),
    "headphones": ("gadgets", -0.6),
    "smart-watch": ("gadgets", -0.2),
    "e-reader": ("gadgets", 0.5),
    "espresso-maker": ("home", 0.1),
    "garden-chairs": ("home", 0.6),
    "linen-sheets": ("home", 0.0),
    "rain-jacket": ("clothes", 0.1),
    "sandals": ("clothes", -0.2),
    "wool-socks": ("clothes", 0.3),
}
# Each country's share of the visitors, and its favourite ad.
_COUNTRIES = {
    "US": (0.35, "smart-watch"),
    "UK": (0.25, "rain-jacket"),
    "Italy": (0.22, "espresso-maker"),
    "Brazil": (0.18, "sandals"),
}
_DEVICES, _BROWSERS = ("desktop", "phone"), ("chrome", "firefox", "safari")
_INTERCEPT, _FAVOURITE, _PHONE, _POSITION_STEP = -4.8, 1.3, 0.35, -0.45
# One page in so many has a list of three ads.
_LIST_STEP, _POSITIONS = 8, 3


class Visit(NamedTuple):
    context: dict[str, Any]
    log_odds: dict[str, float]
    """Of a click on each ad, at the first position."""


class Shop:
    """Country and age decide which ad is best. Phones click more on all of them, and the browser is noise."""

    def __init__(self, client: Client, seed: int) -> None:
        self._client, self._rng = client, np.random.default_rng(seed)
        self._arms = Arms.of({name: {"kind": kind} for name, (kind, _) in _ADS.items()})
        self._levels = _INTERCEPT + self._rng.normal(0, 0.25, len(_ADS))
        self._age_slopes = np.array([slope for _, slope in _ADS.values()])

    def visit(self, count: int) -> None:
        """Ask for the ads of so many pages, and report their clicks."""
        visits, clicked = [self._visitor() for _ in range(count)], []
        answers = self._client.select_batch(
            Query(visit.context, self._arms, positions=1 if i % _LIST_STEP else _POSITIONS)
            for i, visit in enumerate(visits)
        )
        for visit, answer in zip(visits, answers, strict=True):
            if isinstance(answer, ServiceError):
                raise answer
            for position, placement in enumerate(answer.ranking):
                if self._rng.random() < logistic.mean(
                    visit.log_odds[placement.arm_id] + _POSITION_STEP * position
                ):
                    clicked.append(placement.id)
        self._client.report_batch(clicked)

    def _visitor(self) -> Visit:
        rng = self._rng
        country = list(_COUNTRIES)[rng.multinomial(1, [share for share, _ in _COUNTRIES.values()]).argmax()]
        age, device, browser = rng.integers([18, 0, 0], [76, len(_DEVICES), len(_BROWSERS)]).tolist()
        shared = self._levels + self._age_slopes * (age - 47) / 25 + _PHONE * device
        log_odds = dict(zip(_ADS, shared.tolist(), strict=True))
        log_odds[_COUNTRIES[country][1]] += _FAVOURITE
        context = {"country": country, "age": age, "device": _DEVICES[device], "browser": _BROWSERS[browser]}
        return Visit(context, log_odds)
