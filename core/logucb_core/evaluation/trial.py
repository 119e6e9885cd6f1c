"""One policy's run over a log."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.bandit import Bandit
from logucb_core.evaluation.chunks import Chunk, score
from logucb_core.evaluation.diagnostics import Calibration
from logucb_core.evaluation.estimators import Tally
from logucb_core.evaluation.rejection import RejectionSampler
from logucb_core.evaluation.results import CurvePoint, PolicyResult
from logucb_core.evaluation.verdicts import judge
from logucb_core.evaluation.weights import HEADROOM
from logucb_core.features import Event
from logucb_core.settings import Settings

_MOST_POINTS = 96


class Trial:
    """Runs two copies of a policy: one taught by the whole log, and one by rejection replay alone."""

    def __init__(self, settings: Settings, seed: int) -> None:
        self.tally = Tally()
        self._rng = np.random.default_rng(seed)
        self._taught = Bandit(settings)
        # Uniform choices depend on nothing learned, so they need no second copy.
        self._alone = None if settings.policy == "uniform" else Bandit(settings)
        # Theory mode's ridge pulls its estimates towards 50%, which would make a poor reward model.
        self._model = Bandit(Settings(policy="greedy")) if settings.theory else None
        self._sampler = RejectionSampler()
        self._calibration = Calibration()
        self._bonus = 0.0
        self._points: list[CurvePoint] = []
        self._spacing = 1

    def step(self, chunk: Chunk, events: Sequence[Event]) -> list[Floats]:
        """Score a chunk, and only then learn from it. Returns the policy's chances."""
        chances, click_rates, bonuses = score(self._taught, chunk, self._rng)
        self._calibration.add(chunk.of_shown(click_rates), chunk.click, chunk.sample_weight)
        self._bonus += float(chunk.expected(chances, bonuses).sum())
        if self._model is not None:
            click_rates = score(self._model, chunk, self._rng).click_rates
        # A model that has seen little can predict far too much, which adds noise. Any cap set by earlier
        # events keeps the estimate unbiased.
        cap = HEADROOM * self.tally.logged().value if self.tally.clicks else 0.0
        rates = [np.minimum(table, cap) for table in chunk.by_value(click_rates)]
        weight = chunk.weights(chances)
        lists: dict[str, Any] = {}
        if placed := chunk.placements:
            lists = {"starts": placed.starts, "value": placed.value, "largest_value": placed.largest_value}
        predictions = chunk.of_shown(rates), chunk.expected(chances, rates)
        self.tally.add(weight, chunk.click, chunk.sample_weight, *predictions, **lists)
        if self._alone is not None:
            weight = chunk.weights(score(self._alone, chunk, self._rng).chances)
        accepted = self._sampler.accept(weight, chunk.click, chunk.sample_weight, self._rng, **lists)
        self._taught.learn(events)
        if self._model is not None:
            self._model.learn(events)
        if self._alone is not None and len(accepted):
            self._alone.learn([events[i]._replace(weight=1.0) for i in accepted.tolist()])
        self._record_curve_point()
        return chances

    def result(self) -> PolicyResult:
        dr = self.tally.doubly_robust()
        return PolicyResult(
            replay=self._sampler.tally.snips(),
            ips=self.tally.ips(),
            snips=self.tally.snips(),
            dr=dr,
            verdict=judge(dr.lift, self.tally.clicks),
            effective_sample_size=self.tally.effective_sample_size,
            mean_weight=self.tally.mean_weight,
            uncovered=self.tally.uncovered,
            accepted=self._sampler.accepted,
            accepted_clicks=self._sampler.clicks,
            curve=self._curve(),
            calibration=self._calibration.bins(),
            needed=self.tally.needed(),
        )

    def _record_curve_point(self) -> None:
        """Keep evenly spaced points of the curve, halving their number whenever there are too many."""
        if self._points and self.tally.events < self._points[-1].events + self._spacing:
            return
        self._points.append(self._point())
        if len(self._points) > _MOST_POINTS:
            self._points = self._points[::2]
            self._spacing = 2 * self.tally.events // _MOST_POINTS

    def _point(self) -> CurvePoint:
        """The present point. Until `_curve` takes differences, its bonus is the running total."""
        tally, replay = self.tally, self._sampler.tally.snips().value
        return CurvePoint(tally.events, tally.logged().value, tally.doubly_robust(), replay, self._bonus)

    def _curve(self) -> list[CurvePoint]:
        points = [*(point for point in self._points if point.events < self.tally.events), self._point()]
        return [
            point._replace(bonus=(point.bonus - before.bonus) / (point.events - before.events))
            for before, point in pairwise([points[0]._replace(events=0, bonus=0.0), *points])
        ]
