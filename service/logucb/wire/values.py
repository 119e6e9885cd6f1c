"""The plain values that the engine takes and returns for selections and rewards, on any transport."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from msgspec import Struct

from logucb_core import Arms, Features

GivenValues: TypeAlias = Sequence[float | None]
"""What a click on each of a request's arms is worth, or None where the request does not say."""


@dataclass(slots=True, eq=False)
class Candidates:
    """The arms of a request. Requests that name the same arms often share one instance."""

    arms: Arms
    blobs: tuple[bytes, ...] | None
    """Each arm's serialised features, or None when they are the rows of `arms.vectors` and nothing else."""
    vector_name: str = ""
    """Without `blobs`: the name of the list that each row came from, if it had one."""


class ValuedArms(NamedTuple):
    """A request's arms and their values, which are kept apart because values change far more often."""

    candidates: Candidates
    values: GivenValues | None


class RegisteredArm(NamedTuple):
    id: str
    blob: bytes
    """Its serialised features."""
    value: float | None


class ServedArm(NamedTuple):
    """What another system showed at one position."""

    arm_id: str
    probability: float | None
    field: str
    """Where in the request it was given, for errors."""


@dataclass(slots=True, eq=False)
class IdempotencyKey:
    """A `request_id`, compared by identity so that a retry is another key. A batch's selections share one."""

    name: str
    lifetime: float | None = None
    """How long a retry is recognised, if that is less than the reward window."""


class Selection(Struct):
    """A checked request for one arm, or one list."""

    model: str
    context: Features
    context_blob: bytes
    candidates: Candidates | None
    """None stands for the model's registered arms."""
    values: GivenValues | None
    excluded: frozenset[str] | None
    positions: int
    """0 asks for one arm and no ranking."""
    served: Sequence[ServedArm]
    deferred: bool
    explain: bool
    dry_run: bool
    idempotency_key: IdempotencyKey | None
    batch_index: int
    """Tells apart the selections that share an idempotency key."""


class CandidateScore(Struct):
    arm_id: str
    probability: float
    click_rate: float
    bonus: float
    value: float | None = None
    position_probabilities: Sequence[float] = ()


class Placement(Struct, gc=False):
    arm_id: str
    probability: float
    click_rate: float
    bonus: float
    value: float | None = None
    served_click_rate: float | None = None
    id: str = ""


class Answer(Struct):
    """The result of a selection, with the fields of `SelectArmResponse`."""

    arm_id: str
    probability: float
    click_rate: float
    bonus: float
    served_click_rate: float | None = None
    candidates: Sequence[CandidateScore] = ()
    id: str = ""
    recorded: bool = False
    ranking: Sequence[Placement] = ()
    value: float | None = None

    @property
    def impressions(self) -> int:
        """How many ids it has: one for each position that was filled by whoever served."""
        if self.served_click_rate is None:
            return len(self.ranking) or 1
        return sum(placement.served_click_rate is not None for placement in self.ranking) or 1

    @property
    def parts(self) -> int:
        """About how many messages it is made of, which tells how long converting it takes."""
        return 1 + len(self.ranking) + len(self.candidates) * (1 + len(self.ranking) // 8)

    def identify(self, ids: Sequence[str], *, recorded: bool) -> None:
        """Take the ids of its impressions, first position first."""
        self.id, self.recorded = ids[0], recorded
        for placement, own in zip(self.ranking, ids, strict=False):
            placement.id = own


class RewardReport(Struct):
    id: str
    click: bool
