"""Starts an arm afresh under its old id, by giving the learner another id for each generation of it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.errors import StateError
from logucb_core.features import Arms, Event, Request
from logucb_core.learner import ArmSummary, Learner, ModelInfo, PositionEffect, Scores
from logucb_core.state import State

_KEY, _FORMAT_VERSION = "arm_resets", 3
# Half of a surrogate pair, which no encoding decodes to. An id that starts with it all the same is escaped.
_MARK = "\udfff"


class ArmReset(NamedTuple):
    """An arm's latest reset."""

    generation: int
    """How many it has had."""
    time: float


def stored_resets(state: State | None) -> dict[str, ArmReset]:
    """The resets that a state holds, by arm id, or `StateError`."""
    stored = state.values.get(_KEY, {}) if state else {}
    try:
        resets = {arm_id: ArmReset(generation, float(time)) for arm_id, (generation, time) in stored.items()}
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise StateError(f"the state is corrupt: its arm resets cannot be read: {error}") from None
    if not all(type(count) is int and count > 0 and math.isfinite(time) for count, time in resets.values()):
        raise StateError("the state is corrupt: an arm's reset is out of range")
    return resets


class LearnerWithResets:
    """A learner that is shown each reset arm as a new one. Earlier generations age out, as unused arms do."""

    def __init__(self, learner: Learner, resets: dict[str, ArmReset]) -> None:
        self._learner = learner
        self.resets = resets
        # The learner caches encodings by object, so equal requests must reach it as one.
        self._renamed: WeakKeyDictionary[Arms, Arms] = WeakKeyDictionary()

    def reset(self, arm_id: str, time: float) -> None:
        last = self.resets.get(arm_id, ArmReset(0, time))
        self.resets[arm_id] = ArmReset(last.generation + 1, max(last.time, time))
        self._renamed.clear()

    def check(self, request: Request) -> None:
        self._learner.check(request)

    def learn(self, events: Sequence[Event]) -> None:
        self._learner.learn(self._events(events))

    def score(self, requests: Sequence[Request]) -> Scores:
        return self._learner.score(list(map(self._request, requests)))

    def sample(self, request: Request, count: int, rng: np.random.Generator) -> Floats:
        return self._learner.sample(self._request(request), count, rng)

    def may_refit(self, events: Sequence[Event]) -> bool:
        return self._learner.may_refit(self._events(events))

    def background_work(self) -> Callable[[], object] | None:
        return self._learner.background_work()

    def info(self) -> ModelInfo:
        info = self._learner.info()
        surges = [(self._outer_id(inner_id), factor) for inner_id, factor in info.surges]
        return replace(info, surges=tuple((arm_id, factor) for arm_id, factor in surges if arm_id))

    def top_arms(self, count: int) -> list[ArmSummary]:
        earlier = sum(reset.generation for reset in self.resets.values())
        found = [(self._outer_id(arm.arm_id), arm) for arm in self._learner.top_arms(count + earlier)]
        return [arm._replace(arm_id=arm_id) for arm_id, arm in found if arm_id][:count]

    def position_effects(self) -> list[PositionEffect]:
        return self._learner.position_effects()

    def position_offsets(self) -> Floats:
        return self._learner.position_offsets()

    def state(self) -> State:
        state, resets = self._learner.state(), {arm_id: list(last) for arm_id, last in self.resets.items()}
        return replace(
            state, values=state.values | {_KEY: resets}, version=max(state.version, _FORMAT_VERSION)
        )

    def _inner_id(self, arm_id: str) -> str:
        if reset := self.resets.get(arm_id):
            return f"{_MARK}{reset.generation}:{arm_id}"
        return f"{_MARK}0:{arm_id}" if arm_id.startswith(_MARK) else arm_id

    def _outer_id(self, inner_id: str) -> str | None:
        """The caller's id for one of the learner's, or None if that is of an earlier generation."""
        arm_id = inner_id.partition(":")[2] if inner_id.startswith(_MARK) else inner_id
        return arm_id if self._inner_id(arm_id) == inner_id else None

    def _request(self, request: Request) -> Request:
        context, arms = request
        if (renamed := self._renamed.get(arms)) is None:
            if self.resets.keys().isdisjoint(arms.ids) and _MARK not in "".join(arms.ids):
                return request
            renamed = self._renamed[arms] = copy.copy(arms)
            renamed.ids = tuple(map(self._inner_id, arms.ids))
        return context, renamed

    def _events(self, events: Sequence[Event]) -> list[Event]:
        """Under the learner's ids, and without those from before their arm's reset."""
        kept = []
        for event in events:
            arm_id = event.arm_id
            # The learner refuses an id that is not text.
            if not isinstance(arm_id, str) or (inner_id := self._inner_id(arm_id)) is arm_id:
                kept.append(event)
            elif not (arm_id in self.resets and event.time < self.resets[arm_id].time):
                kept.append(event._replace(arm_id=inner_id))
        return kept
