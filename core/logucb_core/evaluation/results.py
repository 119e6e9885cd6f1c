"""What a replay found, as plain data."""

from dataclasses import dataclass
from typing import NamedTuple

from logucb_core.evaluation.diagnostics import ArmTraffic, CalibrationBin
from logucb_core.evaluation.estimators import Estimate
from logucb_core.evaluation.intervals import Interval
from logucb_core.evaluation.sample_size import SampleNeeded
from logucb_core.evaluation.verdicts import Verdict


class CurvePoint(NamedTuple):
    """The estimates from the first `events` events."""

    events: int
    logged: float
    dr: Estimate
    replay: float
    bonus: float
    """The mean bonus of the policy's choices since the point before."""


@dataclass(frozen=True, kw_only=True)
class PolicyResult:
    """What `replay` found for one policy.

    `replay` is for the policy running alone, taught only by its own choices. `ips`, `snips` and `dr` are for
    the policy taught by every earlier event of the log, as it would be in a shadow deployment.
    """

    replay: Estimate
    ips: Estimate
    snips: Estimate
    dr: Estimate
    verdict: Verdict
    """From `lift`."""
    effective_sample_size: float
    mean_weight: Interval
    """Of the importance weights. It is near 1 unless propensities are wrong or miss what the policy wants."""
    uncovered: float
    """The share of the policy's traffic about which the log surely says nothing."""
    accepted: int
    """The events that rejection replay kept: the length of the run that `replay` describes."""
    accepted_clicks: int
    curve: list[CurvePoint]
    calibration: list[CalibrationBin]
    needed: SampleNeeded | None = None
    """What a verdict would take. None with a verdict, with no click, or where more events may not help."""

    @property
    def lift(self) -> Interval | None:
        """The doubly robust lift over the logging policy."""
        return self.dr.lift


@dataclass(frozen=True, kw_only=True)
class ReplayResult:
    """What `replay` found. Counts are of events as logged; rates and shares use their sample weights."""

    events: int
    clicks: int
    logged: Interval
    """The logging policy's click rate."""
    policies: dict[str, PolicyResult]
    arms: list[ArmTraffic]
    lists: int | None = None
    """How many lists the events are placements of. None if every arm was shown alone."""
    positions: int = 1
    """The length of the longest list."""
    by_value: bool = False
    """Whether `logged` and the estimates are of value for each event, and not of clicks."""
    conditional: bool = False
    """Whether any propensity was conditional on the earlier positions of its list."""
