"""What GetModel says of a model, as plain values. bandit.proto describes each field."""

from collections.abc import Sequence
from typing import NamedTuple

from logucb_core import ArmSummary
from logucb_core.evaluation import Interval


class ShadowResult(NamedTuple):
    challenger: str
    policy: str
    impressions: int
    evaluated: int
    clicks: int
    agreement: Interval | None
    served_click_rate: Interval | None
    click_rate: Interval | None
    lift: Interval | None
    effective_sample_size: float
    verdict: str
    decisions: int
    skipped: int
    resets: int
    note: str
    compared_on: str
    model_click_rate: Interval | None
    other_system_lift: Interval | None
    lift_is_reliable: bool
    impressions_needed: int
    assumed_lift: float
    earlier_settings: bool
    earlier: list["ShadowResult"]
    by_value: bool = False
    served_value: Interval | None = None
    value: Interval | None = None
    model_value: Interval | None = None
    click_lift: Interval | None = None


class PositionOdds(NamedTuple):
    """A `PositionEffect` message: the core's effect as a factor on the odds."""

    position: int
    odds_ratio: float
    low: float
    high: float


class DecisionLogStatus(NamedTuple):
    bytes: int
    max_bytes: int
    held: int
    unexported: int
    dropped: int
    unsampled: int
    sample_rate: float


class DeclaredNames(NamedTuple):
    categorical: Sequence[str] = []
    tags: Sequence[str] = []
    numeric: Sequence[str] = []
    ignore: Sequence[str] = []


class ModelStatus(NamedTuple):
    impressions: int
    clicks: int
    model: str
    policy: str
    bonus: str
    kappa: float
    constraints_held: int
    constraints_active: int
    guarantee_holds: bool
    guarantee_note: str
    lag_seconds: float
    top_arms: list[ArmSummary]
    registered_arms: int
    reward_window_seconds: float
    context_vector_length: int
    arm_vector_length: int
    shadow: ShadowResult | None
    challengers: list[ShadowResult]
    decision_log: DecisionLogStatus
    tail_entries: int
    declarations: DeclaredNames
    feature_warnings: list[str]
    position_effects: list[PositionOdds]
