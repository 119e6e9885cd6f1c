"""A choice, with its probability and the scores behind it, and a list of choices."""

from collections.abc import Container
from dataclasses import dataclass

from msgspec import Struct

from logucb_core.arrays import Floats
from logucb_core.features import Arms, Event, Features
from logucb_core.features.events import event_at
from logucb_core.learner import Scores


# A list makes one for each position, and a Struct is the quickest to make. Programs use it as a dataclass.
@dataclass(init=False, repr=False, eq=False, match_args=False)
class Decision(Struct, eq=False, gc=False):
    """What `Bandit.choose` returns. The numbers are the chosen arm's; `probabilities` and `scores` cover all.

    In a `Ranking`, the probabilities, the click rate and the bonus are those at the decision's position.

    >>> import logucb_core, numpy
    >>> decision = logucb_core.Bandit().choose({}, ["red", "blue"], numpy.random.default_rng(0))
    >>> decision.arm_id, decision.probabilities.tolist()
    ('blue', [0.5, 0.5])
    """

    context: Features
    arms: Arms
    index: int
    probability: float
    """The exact chance that this arm had of being chosen."""
    click_rate: float
    first_order: float
    second_order: float
    greedy: bool
    """Whether no candidate had a higher estimated click rate, times its value.

    In a list: whether ranking by that alone could have put this arm at this position.
    """
    _batch: tuple[Scores, Floats]
    _row: int
    position: int = 0
    """Where in its list the arm goes. The first position is 0."""
    value: float = 1.0
    """What a click on this arm is worth."""

    def __repr__(self) -> str:
        names = [name for name in self.__struct_fields__ if not name.startswith("_")]
        return f"Decision({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @property
    def arm_id(self) -> str:
        return self.arms.ids[self.index]

    @property
    def bonus(self) -> float:
        return self.first_order + self.second_order

    @property
    def probabilities(self) -> Floats:
        """Each candidate's chance of being chosen."""
        chances: Floats = self._batch[1][self._row]
        return chances

    @property
    def scores(self) -> Scores:
        """Each candidate's scores at the first position, as one-dimensional arrays."""
        return Scores(*(values[self._row] for values in self._batch[0]))

    def impression(self, time: float = 0.0, *, clicked: bool = False) -> Event:
        """The event of showing the chosen arm. It counts as unclicked until a click is learned."""
        arms, index = self.arms, self.index
        fields = self.context, arms.ids[index], arms.features(index), time, True, clicked, 1.0
        return event_at(fields, self.position)

    def click(self, time: float = 0.0) -> Event:
        """The event of a late click on the impression that was learned with the same `time`."""
        return self.impression(time)._replace(shown=False, clicked=True)


class Ranking(tuple[Decision, ...]):
    """What `Bandit.rank` returns: a decision for each position, best first.

    >>> import logucb_core, numpy
    >>> ranking = logucb_core.Bandit().rank({}, ["a", "b"], 2, numpy.random.default_rng(0), values=[1, 3])
    >>> ranking.arm_ids, [event.position for event in ranking.impressions()]
    (['b', 'a'], [0, 1])
    """

    __slots__ = ()

    @property
    def arm_ids(self) -> list[str]:
        return [decision.arm_id for decision in self]

    def impressions(self, time: float = 0.0, *, clicked: Container[int] = ()) -> list[Event]:
        """The events of showing the whole list. `clicked` holds the positions that were clicked at once."""
        return [decision.impression(time, clicked=decision.position in clicked) for decision in self]
