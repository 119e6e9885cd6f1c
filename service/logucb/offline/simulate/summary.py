"""From runs to the figures that are reported: means over seeds, with intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from logucb_core.arrays import Floats
from logucb_core.simulation import Run


class SeedMean(NamedTuple):
    """A mean over seeds and its 95% Student interval, which one seed cannot give."""

    value: float
    low: float | None
    high: float | None

    @staticmethod
    def of(values: Sequence[float] | Floats, lowest: float = -math.inf) -> SeedMean:
        mean = float(np.mean(values))
        if len(values) < 2:
            return SeedMean(mean, None, None)
        margin = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(len(values)))
        return SeedMean(mean, max(mean - margin, lowest), mean + margin)

    def text(self, form: str = ".3f") -> str:
        interval = "" if self.low is None else f" [{self.low:{form}}, {self.high:{form}}]"
        return f"{self.value:{form}}{interval}"


class RunSummary(NamedTuple):
    """A run's totals and regret curve, which are small enough to send between processes."""

    regret: float
    curve: Floats
    clicks: int
    expected_clicks: float
    predicted_clicks: float
    uniform_clicks: float
    best_clicks: float
    value: dict[str, float] | None = None
    """If arms have values: the totals of `Run.value`, by its names."""

    @staticmethod
    def of(run: Run) -> RunSummary:
        earned, predicted, uniform, best = (
            float(rates.sum()) for rates in (run.earned, run.predicted, run.uniform, run.best)
        )
        value = (
            None
            if run.value is None
            else {name: float(part.sum()) for name, part in run.value._asdict().items()}
        )
        return RunSummary(
            run.regret(), run.curve(), int(run.clicked.sum()), earned, predicted, uniform, best, value
        )
