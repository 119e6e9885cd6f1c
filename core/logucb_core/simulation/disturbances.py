"""The same few ads for days, in calm traffic and with one thing that moves or breaks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from logucb_core.arrays import Floats, Indices, Mask
from logucb_core.errors import SettingsError
from logucb_core.features import Arms, Features
from logucb_core.simulation.moving import HOUR, MovingWorld, log_uniform
from logucb_core.simulation.world import Batch, Scene, Stage, Tracker, bare_table, random_stream

# Seconds. A slow click comes within a day.
_LONGEST_SLOW_DELAY = 24 * HOUR


@dataclass(frozen=True, kw_only=True)
class Calm(MovingWorld):
    """Log-odds are the intercept, N(0, 0.5^2) for the ad and N(0, 0.4^2) for the (segment, ad) pair.

    On one seed, every subclass has these same effects, users and click draws, so regrets compare in pairs.
    """

    @property
    def arm_count(self) -> int:
        return self.ads

    def generator(self, seed: int, purpose: str) -> np.random.Generator:
        return random_stream(seed, "calm", purpose)

    def moved(self, effects: Floats, segments: Indices, hours: Floats) -> Floats:
        """Each round's effects, a column an ad, given its segment and its hour."""
        return effects[segments]

    def stage(self, rng: np.random.Generator) -> Stage:
        effects = self._effects(rng)
        arms = Arms(f"ad-{i}" for i in range(self.ads))
        requests = [(Features(categorical={"segment": f"s{i}"}), arms) for i in range(self.segments)]
        columns = np.eye(self.segments)

        def scene(span: range) -> Scene:
            segments = rng.integers(self.segments, size=len(span))
            hours = np.arange(span.start, span.stop) / self.rounds_per_second / HOUR
            rates = expit(self.intercept + self.moved(effects, segments, hours))
            table = bare_table(columns[segments], self.ads)
            return Scene(rates, table, lambda: [requests[i] for i in segments.tolist()])

        return scene

    def _effects(self, rng: np.random.Generator) -> Floats:
        return rng.normal(0, 0.5, self.ads) + rng.normal(0, 0.4, (self.segments, self.ads))


def _worst_first(effects: Floats) -> Indices:
    """The ads in the order of their mean odds over the segments."""
    return np.argsort(np.exp(effects).mean(axis=0))


def _weak_ad(effects: Floats, rank: float) -> int:
    ads = effects.shape[1]
    return int(_worst_first(effects)[min(int(rank * ads), ads - 1)])


def _check_share(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise SettingsError(f"{name} is {value}; it must be from 0 to 1")


@dataclass(frozen=True, kw_only=True)
class Daily(Calm):
    """Every ad's odds follow a daily sine wave, and at `peak_hour` are `swing` times their lowest."""

    swing: float = 3.0
    peak_hour: float = 18.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positive("swing")
        if not 0 <= self.peak_hour <= 24:
            raise SettingsError(f"peak_hour is {self.peak_hour}; it must be from 0 to 24")

    def draw_fields(self, rng: np.random.Generator) -> dict[str, Any]:
        return {"swing": log_uniform(rng, 1.5, 6), "peak_hour": rng.uniform(0, 24)}

    def moved(self, effects: Floats, segments: Indices, hours: Floats) -> Floats:
        wave = np.cos(2 * np.pi * (hours[:, None] - self.peak_hour) / 24)
        moved: Floats = effects[segments] + math.log(self.swing) / 2 * wave
        return moved


@dataclass(frozen=True, kw_only=True)
class Episode(Calm):
    """A world in which something begins at `start_hour` and lasts for `hours`, which may be infinite."""

    start_hour: float = 48.0
    hours: float = math.inf

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("start_hour", "hours"):
            if not getattr(self, name) >= 0:
                raise SettingsError(f"{name} is {getattr(self, name)}; it must be 0 or more")

    def draw_fields(self, rng: np.random.Generator) -> dict[str, Any]:
        return {
            "start_hour": rng.uniform(0.1, 0.7) * self.days * 24,
            "hours": self.hours * log_uniform(rng, 0.25, 2.5),
        }

    def during(self, hours: Floats) -> Mask:
        return (self.start_hour <= hours) & (hours < self.start_hour + self.hours)


@dataclass(frozen=True, kw_only=True)
class Lift(Episode):
    """Every ad's odds are multiplied by `factor`. The varied form raises it to a power from 0.5 to 2."""

    factor: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positive("factor")

    def draw_fields(self, rng: np.random.Generator) -> dict[str, Any]:
        return {**super().draw_fields(rng), "factor": self.factor ** log_uniform(rng, 0.5, 2)}

    def moved(self, effects: Floats, segments: Indices, hours: Floats) -> Floats:
        return effects[segments] + math.log(self.factor) * self.during(hours)[:, None]


@dataclass(frozen=True, kw_only=True)
class Riser(Episode):
    """A weak ad moves `lead` ahead, in log-odds, of each segment's best. Its `rank` is 0 for the worst."""

    lead: float = 0.4
    rank: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positive("lead")
        _check_share("rank", self.rank)

    def draw_fields(self, rng: np.random.Generator) -> dict[str, Any]:
        return {**super().draw_fields(rng), "lead": log_uniform(rng, 0.2, 0.9), "rank": rng.uniform(0, 0.5)}

    def moved(self, effects: Floats, segments: Indices, hours: Floats) -> Floats:
        after = effects.copy()
        after[:, _weak_ad(effects, self.rank)] = effects.max(axis=1) + self.lead
        return np.where(self.during(hours)[:, None], after[segments], effects[segments])


@dataclass(frozen=True, kw_only=True)
class Outage(Episode):
    """The tracker drops the share `missed` of the clicks. With `backlog`, they all come when it is mended.

    Users click as before, so the clicks are still earned.
    """

    hours: float = 12.0
    missed: float = 1.0
    backlog: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_share("missed", self.missed)

    def draw_fields(self, rng: np.random.Generator) -> dict[str, Any]:
        # Half of the outages are total.
        return {**super().draw_fields(rng), "missed": min(rng.uniform(0.6, 1.4), 1.0)}

    def tracker(self, seed: int) -> Tracker:
        rng = self.generator(seed, "tracker")
        mended = (self.start_hour + self.hours) * HOUR if self.backlog else math.inf

        def arrivals(batch: Batch, chosen: Indices) -> Floats:
            times = batch.arrivals(chosen)
            missed = self.during(times / HOUR) & (rng.random(len(times)) < self.missed)
            return np.where(missed, mended, times)

        return arrivals


@dataclass(frozen=True, kw_only=True)
class Fraud(Episode):
    """An impression of one weak ad gets a false click with the chance `false_rate`. It earns nothing."""

    hours: float = 6.0
    false_rate: float = 0.2
    rank: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_share("false_rate", self.false_rate)
        _check_share("rank", self.rank)

    def draw_fields(self, rng: np.random.Generator) -> dict[str, Any]:
        depth = {"false_rate": log_uniform(rng, 0.05, 0.8), "rank": rng.uniform(0, 0.5)}
        return {**super().draw_fields(rng), **depth}

    def tracker(self, seed: int) -> Tracker:
        rng = self.generator(seed, "tracker")
        target = _weak_ad(self._effects(self.generator(seed, "truth")), self.rank)

        def arrivals(batch: Batch, chosen: Indices) -> Floats:
            shown = batch.offer.times
            false = (
                (chosen == target) & self.during(shown / HOUR) & (rng.random(len(shown)) < self.false_rate)
            )
            return np.where(false, shown, batch.arrivals(chosen))

        return arrivals


@dataclass(frozen=True, kw_only=True)
class Slow(Calm):
    """Clicks on the best `slow_share` of the ads take a median of `slow_hours`, and at most a day."""

    click_delay: float = 60.0
    slow_hours: float = 3.0
    slow_share: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positive("slow_hours")
        _check_share("slow_share", self.slow_share)

    def draw_fields(self, rng: np.random.Generator) -> dict[str, Any]:
        return {"slow_hours": log_uniform(rng, 1, 8), "slow_share": rng.uniform(0.1, 0.5)}

    def tracker(self, seed: int) -> Tracker:
        rng = self.generator(seed, "tracker")
        best_first = _worst_first(self._effects(self.generator(seed, "truth")))[::-1]
        slow = np.argsort(best_first) < self.slow_share * self.ads

        def arrivals(batch: Batch, chosen: Indices) -> Floats:
            late = np.minimum(self.slow_hours * HOUR * rng.lognormal(size=len(chosen)), _LONGEST_SLOW_DELAY)
            return batch._replace(delays=np.where(slow[chosen], late, batch.delays)).arrivals(chosen)

        return arrivals
