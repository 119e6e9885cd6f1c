"""Sums by period of time, in bounded space: periods merge into longer ones as they age."""

import msgspec

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
# The length of a period in seconds, and the age up to which it is kept. Each length divides the next.
_TIERS = (
    (5, 15 * _MINUTE),
    (_MINUTE, 2 * _HOUR),
    (10 * _MINUTE, 25 * _HOUR),
    (_HOUR, 8 * _DAY),
    (_DAY, 190 * _DAY),
)
_LONGEST, _OLDEST = 30 * _DAY, 120 * 30 * _DAY
_NEXT_LENGTHS = (*(length for length, _ in _TIERS[1:]), _LONGEST)
_ROUND_LENGTHS = (
    *(5, 10, 15, 30),
    *(_MINUTE * n for n in (1, 2, 5, 10, 20, 30)),
    *(_HOUR * n for n in (1, 2, 3, 6, 12)),
    *(_DAY * n for n in (1, 2, 7)),
    *(_LONGEST * 2**n for n in range(24)),
)


class Sums(msgspec.Struct, array_like=True, gc=False):
    """What happened in one period. The order of the fields is their stored form; new ones go last."""

    impressions: int = 0
    clicks: int = 0
    """On this period's impressions, whenever they came."""
    expected_clicks: float = 0.0
    decisions: int = 0
    explored: int = 0
    own: int = 0
    bonus: float = 0.0
    chosen_rate: float = 0.0
    uniform_rate: float = 0.0
    """This and the five before it are as in `ChoicesNote`."""
    late_reports: int = 0

    def add(self, other: "Sums") -> None:
        for name in self.__struct_fields__:
            setattr(self, name, getattr(self, name) + getattr(other, name))


Period = tuple[int, int, Sums]
"""A start in seconds since 1970, a length in seconds, and the sums."""


class Periods:
    """At most about 1,000 periods. Time is that of the events, so the same events give the same periods."""

    def __init__(self, clock: float = 0.0, periods: list[Period] | None = None) -> None:
        self.clock = clock
        """The latest time that it has been given."""
        self._sums = {(start, length): sums for start, length, sums in periods or ()}

    def is_sound(self) -> bool:
        """Whether stored periods are such as this class makes."""
        return all(length in _ROUND_LENGTHS and 0 <= start <= self.clock for start, length in self._sums)

    def at(self, time: float) -> Sums:
        """The sums to add to for that time."""
        if time > self.clock:
            before, self.clock = self.clock, time
            if before // _MINUTE != time // _MINUTE:
                self._age()
        key = self._key(time)
        return self._sums.get(key) or self._sums.setdefault(key, Sums())

    def all(self) -> list[Period]:
        """Oldest first."""
        return [(*key, self._sums[key]) for key in sorted(self._sums)]

    def total(self, seconds: float = 0.0) -> Sums:
        """Over the periods that reach into the last so many seconds, or over all."""
        total = Sums()
        for *_, sums in self._latest(seconds):
            total.add(sums)
        return total

    def decision_rate(self, now: float) -> float:
        """Decisions a second, over the shortest period that `now` is in or, if more, the one before it."""
        return max([sums.decisions for sums in self._around(now)], default=0) / _TIERS[0][0]

    def has_older_writer(self, now: float) -> bool:
        """Whether those periods have impressions that no note counts, as only older releases write."""
        return any(sums.impressions > sums.decisions for sums in self._around(now))

    def _around(self, now: float) -> list[Sums]:
        length = _TIERS[0][0]
        start = int(now // length) * length
        return [sums for each in (start, start - length) if (sums := self._sums.get((each, length)))]

    def evenly(self, seconds: float, count: int) -> list[Period]:
        """The same periods merged into at most `count`, or 2, of one length. Empty ones are left out."""
        if not (periods := self._latest(seconds)):
            return []
        first, last, longest = periods[0][0], periods[-1][0], max(length for _, length, _ in periods)
        fitting = (n for n in _ROUND_LENGTHS if n % longest == 0 and last // n - first // n < max(count, 2))
        length = next(fitting)
        merged: dict[int, Sums] = {}
        for start, _, sums in periods:
            merged.setdefault(start - start % length, Sums()).add(sums)
        return [(start, length, sums) for start, sums in merged.items()]

    def _latest(self, seconds: float) -> list[Period]:
        return [
            period for period in self.all() if not seconds or period[0] + period[1] > self.clock - seconds
        ]

    def _key(self, time: float) -> tuple[int, int]:
        for (length, age), coarser in zip(_TIERS, _NEXT_LENGTHS, strict=True):
            # A tier starts on a boundary of the next, so that periods never overlap.
            if time >= (self.clock - age) // coarser * coarser:
                return int(time // length) * length, length
        return int(max(time, self.clock - _OLDEST) // _LONGEST) * _LONGEST, _LONGEST

    def _age(self) -> None:
        periods, self._sums = self.all(), {}
        for start, _, sums in periods:
            if (held := self._sums.setdefault(self._key(start), sums)) is not sums:
                held.add(sums)
