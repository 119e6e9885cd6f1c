"""What InsightService says of a model, as plain values. insights.proto describes each field."""

from typing import NamedTuple

from logucb_core.evaluation import Interval


class Gain(NamedTuple):
    earned: float
    won: Interval
    lift: Interval | None
    verdict: str
    reliable: bool


class Period(NamedTuple):
    start_time: float
    seconds: float
    impressions: int
    clicks: int
    click_rate: float | None
    predicted_click_rate: float | None
    uniform_click_rate: float | None
    explored_share: float | None
    bonus: float | None
    late_reports: int


class ModelWarning(NamedTuple):
    code: str
    title: str
    detail: str


class Overview(NamedTuple):
    model: str
    clicks: Gain | None
    value: Gain | None
    estimated_lift: float | None
    total: Period
    history: list[Period]
    warnings: list[ModelWarning]
    last_traffic_time: float
    idle_seconds: float | None


class ArmRecord(NamedTuple):
    arm_id: str
    impressions: int
    clicks: int
    traffic_share: float
    click_rate: float | None
    low: float | None
    high: float | None
    registered: bool
    value: float | None


class ArmPage(NamedTuple):
    arms: list[ArmRecord]
    next_page_token: str
    matches: int
    total: int


class Contribution(NamedTuple):
    name: str
    source: str
    odds_ratio: float


class ExplainedCandidate(NamedTuple):
    arm_id: str
    probability: float
    click_rate: float
    bonus: float
    value: float | None
    contributions: list[Contribution]


class Explanation(NamedTuple):
    candidates: list[ExplainedCandidate]
    total: int
