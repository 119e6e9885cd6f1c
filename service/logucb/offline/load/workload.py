"""Made-up requests, cheap enough to build that the generator takes little of the machine."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from logucb.config import DEFAULT_MODEL, SCRATCH_SUFFIX
from logucb.errors import UserError
from logucb.offline.load.wide import wide_contexts
from logucb.v1 import bandit_pb2 as pb
from logucb.wire import limits

KINDS = ("packed", "vectors", "named", "messages", "wide")

# The number of values of each of a named request's categorical features.
_CATEGORIES = {"country": 30, "device": 3, "browser": 6, "hour": 24, "placement": 5, "segment": 12}
_NOISE = 1 << 20
_DRAWS = 1024
_BIDS = (0.5, 3.0)
_OTHERS_APPEAL = 1 / 3


@dataclass(frozen=True, kw_only=True)
class Workload:
    """What the requests look like.

    >>> request = next(Workload(arms=3, features=2).requests(np.random.default_rng(0)))
    >>> request.model, list(request.arm_ids), len(request.arm_vectors)
    ('default+scratch', ['arm-0', 'arm-1', 'arm-2'], 24)
    """

    model: str = DEFAULT_MODEL + SCRATCH_SUFFIX
    """The model that is sent to, and that learns. A scratch twin leaves the real model alone."""
    kind: str = "packed"
    """Arms' vectors as bytes ("packed") or floats ("vectors"), or a context of six categories ("named") or of
    ten long-tailed categories and tags ("wide"). "messages" is "named" with each id in an `Arm` message, and
    with a context that matters: see `appeal`."""
    arms: int = 20
    features: int = 32
    catalog: int = 0
    """How many arm ids the candidates are drawn from; 0 means that they are always the same."""
    click_rate: float = 0.01
    """The share of impressions that get a click. Each placement of a list is one."""
    positions: int = 0
    """How long a list each request asks for; 0 asks for one arm."""
    values: bool = False
    """Whether the candidates have values, which change with every request."""

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise UserError(f"the kind of request is {self.kind!r}; it must be one of {', '.join(KINDS)}")
        if min(self.arms, self.features) < 1 or self.arms * self.features > _NOISE:
            raise UserError(f"arms and features must be at least 1, and their product at most {_NOISE:,}")
        if self.catalog and not self.arms <= self.catalog <= _NOISE:
            raise UserError(f"the catalog must hold from {self.arms:,} (the candidates) to {_NOISE:,} arms")
        if not 0 <= self.click_rate <= 1:
            raise UserError(f"the click rate is {self.click_rate}; it must be from 0 to 1")
        if not 0 <= self.positions <= limits.POSITIONS:
            raise UserError(f"positions is {self.positions}; it must be from 0 to {limits.POSITIONS}")

    def requests(self, rng: np.random.Generator) -> Iterator[pb.SelectArmRequest]:
        """Endless requests. Vectors seldom repeat, since repeats would be cheaper to learn than real ones."""
        for request in self._plain_requests(rng):
            if self.positions:
                request.positions = self.positions
            if self.values:
                _add_values(request, rng.uniform(*_BIDS, self.arms).tolist())
            yield request

    def appeal(self, request: pb.SelectArmRequest, arm_id: str) -> float:
        """The share of `click_rate` that an arm gets. With "messages", each segment has a favourite."""
        if self.kind != "messages":
            return 1.0
        favourite = request.arms[int(request.context_features.categorical["segment"]) % self.arms]
        return 1.0 if arm_id == favourite.id else _OTHERS_APPEAL

    def _plain_requests(self, rng: np.random.Generator) -> Iterator[pb.SelectArmRequest]:
        ids = [f"arm-{i}" for i in range(self.catalog or self.arms)]
        ring = ids + ids[: self.arms]
        size = self.arms * self.features
        # Each request's vectors are a window into this noise. Their norm is at most 1, as theory mode needs.
        noise = (rng.uniform(-1, 1, _NOISE + size) / np.sqrt(self.features)).astype("<f4")
        limits = [_NOISE, self.catalog or 1, *_CATEGORIES.values()]
        draws = (rng.integers(limits, size=(_DRAWS, len(limits))).tolist() for _ in itertools.count())
        contexts = wide_contexts(rng)
        messages = [pb.Arm(id=arm_id) for arm_id in ring] if self.kind == "messages" else []
        for start, first, *values in itertools.chain.from_iterable(draws):
            candidates, vectors = ring[first : first + self.arms], noise[start : start + size]
            if self.kind == "packed":
                yield pb.SelectArmRequest(model=self.model, arm_ids=candidates, arm_vectors=vectors.tobytes())
            elif self.kind == "named":
                yield pb.SelectArmRequest(
                    model=self.model, arm_ids=candidates, context_features=_named(values)
                )
            elif self.kind == "messages":
                arms = messages[first : first + self.arms]
                yield pb.SelectArmRequest(model=self.model, arms=arms, context_features=_named(values))
            elif self.kind == "wide":
                yield pb.SelectArmRequest(
                    model=self.model, arm_ids=candidates, context_features=next(contexts)
                )
            else:
                request = pb.SelectArmRequest(model=self.model)
                for arm_id, row in zip(candidates, vectors.reshape(self.arms, -1).tolist(), strict=True):
                    request.arms.add(id=arm_id).features.vector.extend(row)
                yield request


def _named(values: list[int]) -> pb.Features:
    return pb.Features(categorical=dict(zip(_CATEGORIES, map(str, values), strict=True)))


def _add_values(request: pb.SelectArmRequest, values: list[float]) -> None:
    if request.arm_ids:
        request.arm_values.extend(values)
    else:
        for arm, value in zip(request.arms, values, strict=True):
            arm.value = value
