"""Reads the stored totals of a model's shadow policies and decision log, for its status and metrics."""

import asyncio
import math
from contextlib import suppress

from logucb.engine.shadow.results import Sums, challenger_result, model_result
from logucb.metrics.measurements import Series
from logucb.store.model_store import ModelStore
from logucb.store.scorecards import ChallengerIds, sums_id
from logucb.store.scripts import Script
from logucb.wire.model_status import DecisionLogStatus, ShadowResult
from logucb_core.evaluation import SHADOW_FIELDS
from logucb_core.evaluation.shadow_values import VALUE_FIELDS

_READ = Script("totals", flags="no-writes")
_FIELDS = (*SHADOW_FIELDS, *VALUE_FIELDS, "decisions", "scored", "resets", "note")
_INTERVALS = ("agreement", "served_click_rate", "click_rate", "lift")
_COUNTS = ("impressions", "clicks", "decisions", "skipped", "resets")
_LOG_GAUGES = ("bytes", "max_bytes", "sample_rate", "unexported", "dropped", "unsampled")

_Stored = list[bytes | None]


class ShadowMonitor:
    """`read` fetches the totals, and `evaluate` turns them into results."""

    def __init__(self, store: ModelStore) -> None:
        config = store.config
        self._store = store
        self._own_id = sums_id(config.settings)
        self._challenger_ids = {
            name: ChallengerIds.of(config.settings, settings) for name, settings in config.challengers.items()
        }
        ids = [self._own_id, *(part for parts in self._challenger_ids.values() for part in parts)]
        self._arguments = [" ".join(words).encode() for words in (ids, _FIELDS)]
        self._stored: dict[str, _Stored] = {}
        self._history: dict[str, _Stored] = {}
        self._evaluated = self._stored, self._history
        self._results: list[ShadowResult] = []
        self.log = DecisionLogStatus(0, config.log_max_bytes, 0, 0, 0, 0, config.log_sample_rate)

    async def read(self) -> None:
        """Fetch the sums, or raise `StoreError`."""
        store = self._store
        keys = [store.key("shadow"), store.key("log:totals")]
        sums, history, flat = await _READ.run(store.client, keys, self._arguments)
        self._stored = {name.decode(): values for name, values in sums}
        self._history = {name.decode(errors="replace"): values for name, values in history}
        totals = {name.decode(): _number(value) for name, value in zip(flat[::2], flat[1::2], strict=True)}
        logged, evicted, exported = (round(totals.get(name, 0)) for name in ("logged", "evicted", "exported"))
        store.log_sampler.set_debt(totals.get("log_debt", 0.0))
        store.feed_sampler.set_debt(totals.get("feed_debt", 0.0))
        self.log = DecisionLogStatus(
            bytes=round(totals.get("bytes", 0)),
            max_bytes=store.config.log_max_bytes,
            held=max(logged - evicted, 0),
            unexported=max(logged - max(evicted, exported), 0),
            dropped=round(totals.get("dropped", 0)),
            unsampled=round(totals.get("unsampled", 0)),
            sample_rate=float(store.log_sampler.rate(store.now())),
        )

    async def evaluate(self) -> list[ShadowResult]:
        """Each policy's result, from the sums last read. Intervals take milliseconds, on another thread."""
        stored = self._stored, self._history
        if self._stored and stored != self._evaluated:
            self._results = await asyncio.to_thread(self._evaluate, *stored)
            self._evaluated = stored
        return self._results

    def _evaluate(self, stored: dict[str, _Stored], history: dict[str, _Stored]) -> list[ShadowResult]:
        config, own = self._store.config, _sums(stored[self._own_id])
        earlier = [_sums(values) for name, values in reversed(history.items()) if name != self._own_id]
        results = [model_result(config.settings.policy, own, earlier)]
        for name, ids in self._challenger_ids.items():
            parts = [_sums(stored[part]) for part in ids]
            results.append(challenger_result(name, config.challengers[name].policy, own, *parts))
        return [result for result in results if result]

    def gauges(self) -> dict[Series, float]:
        """As last evaluated, by name and then any labels after the model."""
        gauges: dict[Series, float] = {(f"decision_log_{n}",): getattr(self.log, n) for n in _LOG_GAUGES}
        for result in self._results:
            challenger = result.challenger
            gauges |= {(f"shadow_{name}", challenger): getattr(result, name) for name in _COUNTS}
            for name in _INTERVALS:
                if interval := getattr(result, name):
                    bounds = {"estimate": interval.value, "low": interval.low, "high": interval.high}
                    gauges |= {(f"shadow_{name}", challenger, bound): v for bound, v in bounds.items()}
        return gauges


def _sums(stored: _Stored) -> Sums:
    values = dict(zip(_FIELDS, stored, strict=True))
    note = (values.pop("note") or b"").decode(errors="replace")
    return Sums({name: _number(value) for name, value in values.items()}, note)


def _number(stored: bytes | None) -> float:
    """A field that is absent or damaged counts as zero."""
    with suppress(ValueError):
        if 0 <= (value := float(stored or 0)) < math.inf:
            return value
    return 0.0
