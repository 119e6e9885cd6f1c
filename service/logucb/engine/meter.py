"""Counts and logs what happens to one model."""

import logging
import math
import operator
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from logucb.metrics.measurements import Measurements, Series
from logucb.replica.follower import Follower
from logucb.store.model_store import SupersededError
from logucb_core import Bandit, Decision

_log = logging.getLogger(__name__)

# For this long after a fault the model counts as degraded, and no other fault is logged.
_FAULT_SECONDS = 5.0
_BANDIT_COUNTS = ("projections", "refits", "changes_detected", "numerical_failures")
# One absurd bid must not make a counter infinite for good.
_LARGEST_VALUE = 1e30


@dataclass(slots=True)
class Expectation:
    """Some impressions, with the clicks and the value that the model expects of them."""

    impressions: int = 0
    clicks: float = 0.0
    value: float = 0.0

    def add(self, click_rates: Sequence[float], values: Sequence[float] | None) -> None:
        clicks = sum(click_rates)
        self.impressions += len(click_rates)
        self.clicks += clicks
        self.value += clicks if values is None else sum(map(operator.mul, click_rates, values))


class Meter:
    """Keeps one model's metrics of decisions, stored impressions, clicks and faults."""

    def __init__(self, model: str, measurements: Measurements) -> None:
        self._model = model
        self._measurements = measurements
        self._values = measurements.values
        self._last_fault = self._last_logged = -math.inf
        self._started = time.monotonic()
        self._bandit: Bandit | None = None
        self._bandit_counts: dict[str, int] = {}
        self._warned: set[str] = set()
        self._surging: set[str] = set()
        measurements.declare(model)

    def count(self, name: str, amount: float = 1) -> None:
        self._values[name, self._model] += amount

    def set_gauges(self, gauges: Mapping[Series, float]) -> None:
        """Set gauges, which are given by their names and any labels after the model."""
        self._values.update({(name, self._model, *rest): value for (name, *rest), value in gauges.items()})

    def chose(self, decisions: Sequence[Decision], unrecorded: int) -> None:
        observe, model = self._measurements.observe, self._model
        rates = [d.click_rate for d in decisions]
        bonuses = [d.first_order + d.second_order for d in decisions]
        observe(("click_rate", model), rates)
        observe(("bonus", model), bonuses)
        observe(("bonus_first_order", model), [d.first_order for d in decisions])
        observe(("bonus_second_order", model), [d.second_order for d in decisions])
        ratios = [b / r if r else math.inf for b, r in zip(bonuses, rates, strict=True)]
        observe(("bonus_ratio", model), ratios)
        self.count("decisions_total", len(decisions))
        self.count("non_greedy_decisions_total", [d.greedy for d in decisions].count(False))
        self.count("unrecorded_decisions_total", unrecorded)

    def stored_impressions(self, expected: Expectation) -> None:
        self.count("impressions_total", expected.impressions)
        self.count("expected_clicks_total", expected.clicks)
        self.count("expected_value_total", min(expected.value, _LARGEST_VALUE))

    def stored_click(self, value: float) -> None:
        self.count("clicks_total")
        self.count("earned_value_total", min(value, _LARGEST_VALUE))

    def fault(self, error: BaseException, counter: str = "store_errors_total") -> None:
        if isinstance(error, SupersededError):
            return  # The model was reset or deleted, and nothing is wrong.
        self.count(counter)
        self._last_fault = time.monotonic()
        if self._last_fault - self._last_logged >= _FAULT_SECONDS:
            self._last_logged = self._last_fault
            _log.error("the store cannot be used", extra={"model": self._model, "error": str(error)})

    def warn_of_features(self, warnings: Sequence[str]) -> None:
        """Log each warning about a feature that looks misread, once."""
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                _log.warning("a feature looks misread", extra={"model": self._model, "warning": warning})

    def read(self, follower: Follower, checkpoint_bytes: int) -> None:
        """Bring up to date the metrics that describe the model as it is now."""
        replica, now = follower.replica, time.monotonic()
        if not follower.thread.busy:
            replica.settle()
        info = replica.info
        readings = {
            "model_impressions": info.impressions,
            "model_impressions_left_out": replica.bandit.left_out,
            "model_clicks": info.clicks,
            "model_arms": info.arms,
            "tail_entries": info.tail_entries,
            "feature_warnings": len(info.feature_warnings),
            "registered_arms": len(replica.arms),
            "baseline": info.baseline,
            "arm_surge": max((factor for _, factor in info.surges), default=0),
            "kappa": info.kappa,
            "theory_mode": follower.store.config.settings.theory,
            "constraints_held": info.constraints_held,
            "constraints_active": info.constraints_active,
            "staleness_seconds": now - max(follower.fresh_as_of, self._started),
            "degraded": now - self._last_fault < _FAULT_SECONDS,
            "checkpoint_bytes": checkpoint_bytes,
            "reloads_total": follower.incidents["reloads"],
            "stream_gaps_total": follower.incidents["gaps"],
            "skipped_entries_total": follower.incidents["skipped_entries"],
        }
        self.set_gauges({(name,): value for name, value in readings.items()})
        for arm_id, factor in info.surges:
            if arm_id not in self._surging:
                extra = {"model": self._model, "arm_id": arm_id, "factor": round(factor, 1)}
                _log.warning("an arm's clicks are implausible", extra=extra)
        self._surging = {arm_id for arm_id, _ in info.surges}
        # A reload makes a new bandit, whose counts start again.
        before = self._bandit_counts if replica.bandit is self._bandit else {}
        self._bandit, self._bandit_counts = replica.bandit, {n: getattr(info, n) for n in _BANDIT_COUNTS}
        for name, total in self._bandit_counts.items():
            self.count(f"{name}_total", total - before.get(name, 0))
