"""What a bandit needs from a learner. There are two: the calibrated one and the paper's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.features import Event, Request
from logucb_core.state import State

MAX_POSITIONS = 64
"""The longest list that a bandit ranks, or learns from."""


class Scores(NamedTuple):
    """The click rates and bonuses of candidates. Each array has a row a request and a column a candidate."""

    log_odds: Floats
    standard_error: Floats
    """Of the log-odds: ||x|| in the norm of H^-1(theta)."""
    click_rate: Floats
    first_order: Floats
    """The bonus's first term, for the policy in force."""
    second_order: Floats
    """The bonus's second term; zero for policies that have one term."""


class ArmSummary(NamedTuple):
    """One of `Bandit.top_arms`: its estimated click rate on the traffic that it got, with a 95% interval.

    The rate is that of the first position, wherever in lists the arm was shown.
    """

    arm_id: str
    impressions: int
    clicks: int
    click_rate: float
    low: float
    high: float


class PositionEffect(NamedTuple):
    """What a position adds to an arm's log-odds, against the first (position 0), with a 95% interval."""

    position: int
    log_odds: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class ModelInfo:
    """A model's totals and health, from `Bandit.info`. Counts are since its first event, unfaded."""

    impressions: int
    clicks: int
    kappa: float
    """The largest 1 / mu' over the impressions held, at the current estimate."""
    constraints_held: int
    constraints_active: int
    projections: int
    """How many estimates this object has had to project onto W_t."""
    numerical_failures: int = 0
    """How many times this object kept its last good estimate."""
    refits: int = 0
    changes_detected: int = 0
    """How many jumps, of the baseline or of an arm, have become nearly certain."""
    arms: int = 0
    columns: int = 0
    rows: int = 0
    tail_entries: int = 0
    """Entries for rare values, and for their pairs with arms."""
    feature_warnings: tuple[str, ...] = ()
    """A sentence for each feature that this object has seen and that looks misread."""
    guarantee_holds: bool = False
    """Theory mode only: nothing seen so far breaks the conditions of the paper's guarantee."""
    guarantee_note: str = ""
    """Why the guarantee does not hold, when it does not."""
    baseline: float = 1.0
    """The factor that all arms' click rates now share, against its long-run mean. Near 0 in an outage."""
    surges: tuple[tuple[str, float], ...] = ()
    """Arms whose click rate became implausibly high in the last day, with the factor, worst first."""


class Learner(Protocol):
    """Statistics, an estimate and its uncertainty.

    A learner's state is a function of its settings and of the sequence of `learn` calls, and of nothing else.
    When it is asked for scores makes no difference, so replicas that read one stream agree.
    """

    def check(self, request: Request) -> None:
        """Raise `InputError` if this model cannot take the request."""

    def learn(self, events: Sequence[Event]) -> None:
        """Take in all of the events, or raise `InputError` and take in none."""

    def score(self, requests: Sequence[Request]) -> Scores:
        """Score checked requests that all have the same number of candidates."""

    def sample(self, request: Request, count: int, rng: np.random.Generator) -> Floats:
        """Draw the candidates' log-odds jointly from N(theta, H^-1): one row a draw."""

    def may_refit(self, events: Sequence[Event]) -> bool:
        """False only if learning these events, in one call or in several, cannot set off a refit."""

    def background_work(self) -> Callable[[], object] | None:
        """Work that another thread may do now, so that a later `learn` need not. Each is handed out once."""

    def info(self) -> ModelInfo: ...

    def top_arms(self, count: int) -> list[ArmSummary]: ...

    def position_effects(self) -> list[PositionEffect]:
        """From the first position to the last that was seen, or nothing if only the first was."""

    def position_offsets(self) -> Floats:
        """The log-odds of those effects alone, from the first position's zero, which is always there."""

    def state(self) -> State:
        """Everything learned. Later learning does not change the result."""
