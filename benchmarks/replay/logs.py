"""Simulated logs whose truth is known exactly: a fixed logging policy and a fixed policy to evaluate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats

SEGMENTS, ARMS = 20, 20
KINDS = {
    "same": "the logging policy itself, so every weight is 1",
    "uniform": "a log of uniform choices, and a policy that picks one arm (weights 0 and 20)",
    "skewed": "propensities from 0.0004 to 0.3, and a uniform policy (weights up to 130)",
    "hidden": "as skewed, and the rarest arms earn 5 times more",
    "floor": "a greedy log with a 1% floor; the policy differs for one user in 5 (weights up to 2,000)",
    "sampled": "as skewed, with half of the users logged one time in 10",
    "missing": "a uniform policy, and a log that never shows the better half of the arms",
}


class Log(NamedTuple):
    """One value for each event."""

    chance: Floats
    propensity: Floats
    click: Floats
    sample_weight: Floats
    shown_rate: Floats
    policy_rate: Floats


@dataclass(frozen=True)
class Scenario:
    """Tables with a row for each segment of users, all equally common, and a column for each arm."""

    rates: Floats
    logging: Floats
    policy: Floats
    model: Floats
    """A reward model that is wrong by a factor of about 1.6."""
    kept: Floats
    """The share of each segment's decisions that reach the log."""

    @property
    def value(self) -> float:
        return float((self.policy * self.rates).sum() / SEGMENTS)

    @property
    def logged_value(self) -> float:
        return float((self.logging * self.rates).sum() / SEGMENTS)

    @property
    def lift(self) -> float:
        return self.value / self.logged_value - 1

    @property
    def agreement(self) -> float:
        return float((self.logging * self.policy).sum() / SEGMENTS)

    @property
    def cell_chances(self) -> Floats:
        """How often each pair of segment and arm appears in the log, flattened."""
        cells = (self.logging * self.kept[:, None]).ravel()
        return cells / cells.sum()

    def draw(self, events: int, rng: np.random.Generator) -> Log:
        """The events come sorted by segment and arm, which no sum depends on."""
        cells = np.repeat(np.arange(SEGMENTS * ARMS), rng.multinomial(events, self.cell_chances))
        segments = cells // ARMS
        return Log(
            self.policy.ravel()[cells],
            self.logging.ravel()[cells],
            (rng.random(events) < self.rates.ravel()[cells]).astype(np.float64),
            1 / self.kept[segments],
            self.model.ravel()[cells],
            (self.policy * self.model).sum(axis=1)[segments],
        )


def scenario(kind: str, click_rate: float, rng: np.random.Generator) -> Scenario:
    """A random world of one of `KINDS`, in which the logging policy earns `click_rate`."""
    rates = np.exp(rng.normal(0, 0.5, ARMS) + rng.normal(0, 0.4, (SEGMENTS, ARMS)))
    uniform = np.full((SEGMENTS, ARMS), 1 / ARMS)
    logging, policy, kept = uniform.copy(), uniform, np.ones(SEGMENTS)

    def greedy(scores: Floats) -> Floats:
        chances: Floats = 0.99 * np.eye(ARMS)[scores.argmax(axis=1)] + 0.01 * uniform
        return chances

    if kind == "uniform":
        policy = np.eye(ARMS)[(rates * rng.lognormal(0, 0.5, rates.shape)).argmax(axis=1)]
    elif kind in ("skewed", "hidden", "sampled"):
        logging *= np.geomspace(1, 1 / 800, ARMS)
        if kind == "hidden":
            rates[:, -5:] *= 5
        if kind == "sampled":
            kept[::2] = 0.1
    elif kind == "floor":
        logging = greedy(rates * rng.lognormal(0, 0.7, rates.shape))
        policy = np.where(np.arange(SEGMENTS)[:, None] % 5, logging, greedy(rates))
    elif kind == "missing":
        logging[:, np.argsort(rates.mean(axis=0))[ARMS // 2 :]] = 0
    logging /= logging.sum(axis=1, keepdims=True)
    rates *= click_rate * SEGMENTS / (logging * rates).sum()
    rates = np.minimum(rates, 1.0)
    return Scenario(rates, logging, policy, np.minimum(rates * rng.lognormal(0, 0.5, rates.shape), 1.0), kept)
