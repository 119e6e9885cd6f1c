"""Counts events by arm and period, and every few clicks infers again what has moved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from logucb_core.arrays import Floats, Indices, suffix_sums
from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics import ageing
from logucb_core.calibrated.dynamics.delays import Delays
from logucb_core.calibrated.dynamics.deliveries import Deliveries
from logucb_core.calibrated.dynamics.levels import Levels, fit_levels
from logucb_core.calibrated.dynamics.movement import Evidence
from logucb_core.calibrated.dynamics.outlook import Held, Outlook, outlook
from logucb_core.calibrated.dynamics.partition import learned_hazard
from logucb_core.calibrated.dynamics.periods import OTHERS, Periods
from logucb_core.calibrated.dynamics.surges import surges
from logucb_core.calibrated.encoding.arm_table import RETIRED, UNKNOWN, ArmTable
from logucb_core.calibrated.encoding.rows import Rows
from logucb_core.features import Event

# Any finite time is valid, and differences of times must be finite too.
_FARTHEST_TIME = 1e100


@dataclass
class Tally:
    """The tracker's single numbers."""

    impressions: int = 0
    clicks: int = 0
    clock: float = 0.0
    """With the last two: the model's totals and latest time when the last period ended."""
    period_is_open: bool = False
    updates: int = 0
    click_weight: float = 0.0
    square_weight: float = 0.0
    """With the last: the sums of clicks' weights and of their squares. Uneven weights mean less evidence."""
    baseline_hazard: float = tuning.BASELINE_HAZARD
    arm_hazard: float = tuning.ARM_HAZARD
    standing_jumps: int = 0
    changes: int = 0
    """How many times a jump has become nearly certain."""


@dataclass(eq=False)
class Tracker:
    periods: Periods = field(default_factory=Periods)
    delays: Delays = field(default_factory=Delays)
    deliveries: Deliveries = field(default_factory=Deliveries)
    tally: Tally = field(default_factory=Tally)
    age_weights: Floats = field(default_factory=lambda: np.zeros(len(tuning.AGE_SCALES)))
    outlook: Outlook = field(default_factory=lambda: Outlook.of_offsets(np.zeros(1)))
    surges: dict[str, float] = field(default_factory=dict)
    """See `ModelInfo.surges`."""
    times: list[float] = field(default_factory=list)
    arrivals: list[float] = field(default_factory=list)
    given: list[float] = field(default_factory=list)
    """With the last two: of each uncounted event, its time, the model's when it came, and its exposure."""

    @property
    def baseline(self) -> float:
        return self.periods.baseline.item(-1) if self.periods.count else 1.0

    def note(self, events: Sequence[Event], clock: float) -> None:
        self.times += [event.time for event in events]
        self.arrivals += [clock] * len(events)

    def exposures(self, events: Sequence[Event], arms: ArmTable) -> list[float]:
        """How many impressions the head should count for each of the next noted events."""
        outlook = self.outlook
        if outlook.common_exposure:
            given = [outlook.common_exposure] * len(events)
        else:
            indices = arms.find([event.arm_id for event in events], len(events))
            given = outlook.exposures.take(outlook.rows_of(indices)).tolist()
        self.given += given
        return given

    def drop_noted(self) -> None:
        self.times, self.arrivals, self.given = [], [], []

    def is_due(self, impressions: int, clicks: int, clock: float) -> bool:
        """Whether a period should end, given the model's totals. Missing clicks count as much as clicks."""
        tally = self.tally
        usual = (impressions - tally.impressions) * (clicks + 1) / (impressions + 1)
        came, size = clicks - tally.clicks, tuning.PERIOD_SHARE * clicks
        if clock - tally.clock >= tuning.PERIOD_SECONDS:
            size = min(size, tuning.LONG_PERIOD_CLICKS)
        if abs(came - usual) > tuning.SURPRISE * (usual + 1) ** 0.5:
            size /= 4
        return max(usual, came) >= max(size, tuning.MIN_PERIOD_CLICKS)

    def count(self, rows: Rows, expected: Floats, arms: ArmTable, held: Held) -> None:
        """Count the noted events, given their rows and the clicks that the head expects of each."""
        periods, tally = self.periods, self.tally
        times, arrivals = np.clip([self.times, self.arrivals], -_FARTHEST_TIME, _FARTHEST_TIME)
        given = np.array(self.given)
        self.drop_noted()
        shown = times[rows.shown > 0]
        if not periods.count:
            periods.begin(float((shown if len(shown) else times).min()))
            tally.period_is_open, self.deliveries.last = True, periods.starts.item(0)
        elif len(shown) and not tally.period_is_open:
            tally.period_is_open = periods.begin_among(shown)
        if len(shown):
            periods.reach(float(shown.max()))
        own = self._admitted(rows, expected, times, arms, held)
        expected = expected / given
        periods.add(own, times, expected, rows.clicked)
        clicked = rows.clicked > 0
        late, delays = clicked & (rows.shown == 0), np.zeros(rows.size)
        delays[late] = list(map(self.deliveries.delay, times[late].tolist(), arrivals[late].tolist()))
        self.delays.add(own[clicked], delays[clicked], float(expected.sum()) * held.overall())
        tally.click_weight += float(rows.clicked.sum())
        tally.square_weight += float(rows.clicked @ rows.clicked)

    def end_period(self, impressions: int, clicks: int, clock: float) -> None:
        tally = self.tally
        tally.impressions, tally.clicks, tally.clock, tally.period_is_open = impressions, clicks, clock, False

    def renew(self, old_arms: ArmTable, old: Floats, new_arms: ArmTable, new: Floats) -> None:
        """Follow a refit, given the clicks that the head expects of each arm's past, before and after it."""
        before, after = (
            np.bincount(self.rows_of(arms), expected, len(self.periods.born))
            for arms, expected in ((old_arms, old), (new_arms, new))
        )
        ratios = np.full(len(after), (after.sum() + 1e-300) / (before.sum() + 1e-300))
        before[OTHERS] += before[1:] @ (after[1:] == 0)
        np.divide(after, before, out=ratios, where=(before > 1e-200) & (after > 0))
        self.periods.expected *= ratios[:, None]
        self.periods.levels /= ratios[:, None]

    def fade(self, factor: float) -> None:
        """Apply the half-life."""
        self.periods.expected *= factor
        self.periods.clicks *= factor
        self.delays.counts *= factor
        self.tally.click_weight *= factor
        self.tally.square_weight *= factor

    def rows_of(self, arms: ArmTable) -> Indices:
        """Each arm index's row of the periods."""
        rows = np.full(arms.size, OTHERS)
        rows[arms.find(self.periods.ids, len(self.periods.ids))] = np.arange(1, len(self.periods.born))
        rows[UNKNOWN] = OTHERS
        return rows

    def update(self, arms: ArmTable, held: Held, clock: float, moving: bool, infer: bool) -> None:
        """Make a new outlook. With `infer` and `moving`, first fit the baseline, the levels and the ages."""
        periods, clock = self.periods, min(max(clock, -_FARTHEST_TIME), _FARTHEST_TIME)
        if not periods.count:
            return
        self._make_room(arms)
        rows = self.rows_of(arms)
        held = held.pooled(rows, len(periods.born))
        ramps = ageing.ramps(periods.born, np.append(periods.middles(), periods.ends[-1]))
        aged, when_new = self._aged(ramps)
        fitted = periods.expected * aged[:, :-1] * periods.baseline * periods.levels
        arrived = self.delays.arrived(periods, fitted, self.deliveries.reported_until(clock))
        born = periods.born[np.isfinite(periods.born)]
        if infer and moving and periods.count > 2 and len(born) and born.max() > periods.ends[0]:
            self.age_weights = ageing.improved(
                self.age_weights, ramps[:, :-1], periods.clicks, periods.expected * arrived, held.prior()
            )
            aged, when_new = self._aged(ramps)
        expected = periods.expected * aged[:, :-1]
        # Where few clicks have had time to come, the share that has is itself in doubt.
        trust = arrived * (self.tally.click_weight + 1e-300) / (self.tally.square_weight + 1e-300)
        if infer:
            levels = self._moved(periods.clicks * trust, expected * arrived * trust, held, moving)
            periods.levels, periods.since = levels.path, levels.since.copy()
            self.surges = surges(periods, levels, held.prior())
        present = np.append(aged[:, -1], when_new) * periods.baseline[-1]
        rows[UNKNOWN] = len(periods.born)
        rows = np.append(rows, len(periods.born))
        self.outlook = outlook(periods, rows, held, expected * periods.baseline, arrived, trust, present)

    def _moved(self, clicks: Floats, expected: Floats, held: Held, moving: bool) -> Levels:
        periods, tally = self.periods, self.tally
        if not moving or periods.count == 1:
            periods.baseline = np.ones(periods.count)
            return fit_levels(clicks, expected, held.prior(), np.zeros(periods.count - 1))
        tally.updates += 1
        hazards = tally.baseline_hazard, tally.arm_hazard
        jumped = periods.since[:, 1:] * (1 - periods.since[:, :1])
        evidence = Evidence(clicks, expected, periods.positions(), held.prior(), *hazards, jumped)
        baseline, levels, _ = evidence.explained(periods.levels, tally.updates)
        periods.baseline = baseline.path
        periods.jumps = baseline.jumps + levels.jumps.sum(axis=0)
        jumps = np.append(baseline.jumps.sum(), levels.jumps.sum(axis=1))
        tally.baseline_hazard = learned_hazard(tuning.BASELINE_HAZARD, jumps[0], 1)
        tally.arm_hazard = evidence.learned_arm_hazard(levels)
        beyond = jumps - np.append(hazards[0], np.full(len(clicks), hazards[1])).clip(max=0.1)
        standing = int(
            np.clip(tally.standing_jumps, (beyond + 0.2).astype(int).sum(), (beyond + 0.7).astype(int).sum())
        )
        tally.changes += max(0, standing - tally.standing_jumps)
        tally.standing_jumps = standing
        return levels

    def _aged(self, ramps: Floats) -> tuple[Floats, float]:
        """Age's factor in each period and then now, with a mean of one; and the factor of a new arm."""
        aged, known = np.exp(ramps @ self.age_weights), np.isfinite(self.periods.born)
        expected = self.periods.expected[known] + 1e-300
        when_new = float(expected.sum() / (expected * aged[known, :-1]).sum()) if known.any() else 1.0
        aged[known] *= when_new
        return aged, when_new

    def _admitted(self, rows: Rows, expected: Floats, times: Floats, arms: ArmTable, held: Held) -> Indices:
        """Each event's row of the periods. While there is room, an arm gets one as it is shown."""
        periods, indices = self.periods, rows.arm_indices
        own, room = self.rows_of(arms), tuning.MAX_TRACKED_ARMS - len(periods.ids)
        new = np.unique(indices[(own[indices] == OTHERS) & (indices > RETIRED) & (rows.shown > 0)])
        if room > 0 and len(new):
            new = new[np.argsort(-held.expected[new], kind="stable")[:room]]
            earlier, clicks = (
                np.maximum(total[new] - np.bincount(indices, part, arms.size)[new], 0)
                for total, part in ((held.expected, expected), (held.clicks, rows.clicked))
            )
            first = np.full(arms.size, np.inf)
            np.minimum.at(first, indices, times)
            born = np.where(earlier <= 1e-9 * held.expected[new], first[new], np.inf)
            own[new] = np.arange(len(new)) + len(periods.born)
            periods.admit(arms.ids_of(new), born, earlier, clicks)
            self.delays.grow(len(periods.born))
        return own[indices]

    def _make_room(self, arms: ArmTable) -> None:
        """Pool the arms that the head has dropped and, if all rows are taken, those shown least of late."""
        periods = self.periods
        kept = np.append(True, arms.find(periods.ids, len(periods.ids)) != UNKNOWN)
        if kept.sum() > tuning.MAX_TRACKED_ARMS:
            recent = periods.expected[1:] @ (1 / (suffix_sums(periods.impressions) + 1))
            kept[1 + recent.argsort(kind="stable")[: tuning.POOLED_AT_ONCE]] = False
        if not kept.all():
            periods.keep(
                kept, self._aged(ageing.ramps(periods.born, np.append(periods.middles(), 0)))[0][:, :-1]
            )
            self.delays.keep(kept)
