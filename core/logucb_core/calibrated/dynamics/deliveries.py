"""Silences in the reporting of clicks. A click that waited through one was held up, and not slow."""

from dataclasses import dataclass

from logucb_core.calibrated import tuning


@dataclass
class Deliveries:
    last: float = 0.0
    """When the last late click came, or the model began."""
    newest: float = 0.0
    """The latest time of an impression that has had a late click."""
    silence_start: float = 0.0
    silence_end: float = 0.0
    """With the last: the longest recent gap between late clicks."""
    backlog: int = 0
    """The clicks that have come for impressions within that gap."""
    earlier_silence: float = 0.0
    """The length of the gap before it, if that ended in a bulk of clicks."""

    def delay(self, time: float, arrival: float) -> float:
        """Take in a late click, and return how long it took, less any silence that held it up."""
        gap, length = arrival - self.last, self.silence_end - self.silence_start
        if gap > 0 and (2 * gap >= length or arrival - self.silence_end > 2 * length):
            self.earlier_silence = length if self.backlog >= tuning.BULK_CLICKS else 0.0
            self.silence_start, self.silence_end, self.backlog = self.last, arrival, 0
        self.last, self.newest = max(self.last, arrival), max(self.newest, time)
        if arrival - self.silence_end > tuning.DRAIN_SHARE * (self.silence_end - self.silence_start):
            return max(0.0, arrival - time)
        self.backlog += self.silence_start <= time <= self.silence_end
        held_up = self.silence_end - max(time, self.silence_start)
        return max(0.0, arrival - time - max(held_up, 0.0))

    def reported_until(self, now: float) -> float:
        """`now`, unless clicks come in regular bulks and the next is not yet overdue."""
        if self.backlog < tuning.BULK_CLICKS:
            return now
        usual = min(self.earlier_silence, self.silence_end - self.silence_start)
        return max(min(self.newest, now), now - tuning.OVERDUE_FACTOR * usual)
