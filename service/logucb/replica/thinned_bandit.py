"""The bandit of a replica. It may learn from only some impressions, and still counts them all."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import msgspec

from logucb_core import ArmSummary, Bandit, ModelInfo, Settings, State, StateError
from logucb_core.features.arms import ArmId
from logucb_core.features.values import to_arm_id

_KEY, _FORMAT_VERSION = "left_out", 3

_Count = Annotated[int, msgspec.Meta(ge=0)]


class _LeftOut(msgspec.Struct):
    """Impressions that were counted and not learned. The names of the fields are their stored keys."""

    total: _Count = 0
    by_arm: dict[str, _Count] = {}


class ThinnedBandit(Bandit):
    """Its state is a `Bandit`'s, with one more value once an impression has been left out."""

    def __init__(self, settings: Settings, state: State | None = None) -> None:
        super().__init__(settings, state)
        try:
            self._left_out = msgspec.convert(state.values.get(_KEY, {}) if state else {}, _LeftOut)
        except msgspec.ValidationError as error:
            raise StateError(f"the state is corrupt: its {_KEY} cannot be read: {error}") from None
        self.resets = self.arm_resets
        """`arm_resets`. It is replaced at each reset."""

    @property
    def left_out(self) -> int:
        return self._left_out.total

    def count_left_out(self, counts: Mapping[str, int], time: float) -> None:
        """Count impressions of that time, by arm id."""
        left_out, by_arm = self._left_out, self._left_out.by_arm
        # The learner does not count what is from before its arm's reset either.
        if resets := self.resets:
            counts = {arm_id: n for arm_id, n in counts.items() if time >= resets.get(arm_id, -math.inf)}
        left_out.total += sum(counts.values())
        for arm_id, count in counts.items():
            by_arm[arm_id] = by_arm.get(arm_id, 0) + count
        # Past `max_arms` the learner forgets arms, and their counts must go too.
        if len(by_arm) > 2 * self.settings.max_arms:
            known = {arm.arm_id for arm in super().top_arms(super().info().arms)}
            left_out.by_arm = {arm_id: count for arm_id, count in by_arm.items() if arm_id in known}

    def reset_arm(self, arm_id: ArmId, time: float = 0.0) -> None:
        super().reset_arm(arm_id, time)
        self.resets = self.arm_resets
        self._left_out.by_arm.pop(to_arm_id(arm_id, "arm_id"), None)

    def info(self) -> ModelInfo:
        info, more = super().info(), self._left_out.total
        return replace(info, impressions=info.impressions + more) if more else info

    def top_arms(self, count: int = 10) -> list[ArmSummary]:
        arms, more = super().top_arms(count), self._left_out.by_arm
        return [arm._replace(impressions=arm.impressions + more.get(arm.arm_id, 0)) for arm in arms]

    def state(self) -> State:
        state = super().state()
        if not self._left_out.total:
            return state
        # An older release would count too few impressions.
        values = state.values | {_KEY: msgspec.to_builtins(self._left_out)}
        return replace(state, values=values, version=max(state.version, _FORMAT_VERSION))
