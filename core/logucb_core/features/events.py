"""What a bandit learns from: events, and the decisions of a log."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from logucb_core.features.arms import Arms
from logucb_core.features.sets import Features


class Event(NamedTuple):
    """One thing to learn: an impression, a click on an earlier impression, or both at once.

    Args:
        context: the request's features.
        arm_id: the arm that was shown.
        arm: that arm's features.
        time: the impression's time in seconds, also for a click that came later.
        shown: False for a late click on an impression that was learned before.
        clicked: whether there was a click.
        weight: how many events this one stands for.

    >>> late_click = Event(Features.of({"country": "FR"}), "red", Features(), shown=False, clicked=True)
    """

    context: Features
    arm_id: str
    arm: Features
    time: float = 0.0
    shown: bool = True
    clicked: bool = False
    weight: float = 1.0

    @property
    def position(self) -> int:
        """Where in a list the arm was shown. The first position, and an arm shown alone, is 0."""
        return 0

    def at(self, position: int) -> Event:
        """The same event at that position of a list.

        >>> Event(Features(), "red", Features()).at(2).position
        2
        """
        return event_at(self, position)


class _PlacedEvent(Event):
    """The position is kept beside the tuple, because programs unpack an event into seven names."""

    place: int
    position = property(attrgetter("place"))

    def _replace(self, **changes: Any) -> Event:  # type: ignore[override]
        return Event(*self)._replace(**changes).at(self.place)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Event) and other.position == self.place and tuple(self) == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return f"{Event(*self)!r}.at({self.place})"


def event_at(fields: tuple[Any, ...], position: int = 0) -> Event:
    """`Event(*fields).at(position)` for all seven fields, in a third of the time."""
    if not position:
        return tuple.__new__(Event, fields)
    placed = tuple.__new__(_PlacedEvent, fields)
    placed.place = position
    return placed


class Placing(NamedTuple):
    """What a log says of a decision's list and values. The defaults are an arm shown alone, with no value."""

    position: int = 0
    list_id: Hashable = None
    value: float | None = None
    values: tuple[float, ...] | None = None
    availability: float | None = None


UNPLACED = Placing()


class LoggedDecision(NamedTuple):
    """A decision from a log, joined with its outcome: what `replay` and training take.

    >>> LoggedDecision(Features(), Arms(["red", "blue"]), shown=1, click=True).event().arm_id
    'blue'
    """

    context: Features
    arms: Arms
    shown: int
    """The index in `arms` of the arm that was shown."""
    click: bool
    propensity: float | None = None
    """The chance that the logging policy gave that arm, or None when the log does not say."""
    time: float | None = None
    weight: float = 1.0
    """How many decisions this one stands for, when the log is a sample."""

    def event(self) -> Event:
        """The impression and its outcome, ready to learn from."""
        arm_id, arm = self.arms.ids[self.shown], self.arms.features(self.shown)
        return Event(self.context, arm_id, arm, self.time or 0.0, True, self.click, self.weight)

    @property
    def placing(self) -> Placing:
        """Everything that was given to `at`."""
        return UNPLACED

    @property
    def position(self) -> int:
        """Where in a list the arm was shown. The first position, and an arm shown alone, is 0."""
        return self.placing.position

    def at(
        self,
        position: int = 0,
        list_id: Hashable = None,
        value: float | None = None,
        values: Sequence[float] | None = None,
        availability: float | None = None,
    ) -> LoggedDecision:
        """The same decision as a placement of a list, or with values, or both.

        Args:
            position: 0 is the first. `propensity` is then the chance of this arm at this position.
            list_id: consecutive decisions that share one are one list. None is a list of its own.
            value: what a click on the shown arm was worth. The default is its entry in `values`.
            values: what a click on each candidate is worth, as known before the choice. Policies rank by it.
            availability: only where `propensity` is conditional on the arms at earlier positions: a factor
                that stands for the chance that they left this arm free. The propensity is multiplied by it.

        >>> second = LoggedDecision(Features(), Arms(["a", "b"]), 1, True, 0.5).at(1, "page7", values=[2, 3])
        >>> second.event().position, second.placing.value
        (1, 3)
        """
        if values is not None:
            values = tuple(values)
            if value is None and 0 <= self.shown < len(values):
                value = values[self.shown]
        placing = Placing(position, list_id, value, values, availability)
        if placing == UNPLACED:
            return LoggedDecision(*self)
        placed = _PlacedDecision(*self)
        placed.held = placing
        return placed


class _PlacedDecision(LoggedDecision):
    """The placing is kept beside the tuple, because programs unpack a decision into seven names."""

    held: Placing

    @property
    def placing(self) -> Placing:
        return self.held

    def event(self) -> Event:
        return super().event().at(self.held.position)

    def _replace(self, **changes: Any) -> LoggedDecision:  # type: ignore[override]
        return LoggedDecision(*self)._replace(**changes).at(*self.held)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, LoggedDecision) and other.placing == self.held and tuple(self) == tuple(other)
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return f"{LoggedDecision(*self)!r}.at{tuple(self.held)!r}"
