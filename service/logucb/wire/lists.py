"""The parts of a request that are about lists and bids, checked: values, exclusions and what was served."""

import math
from collections.abc import Sequence

from logucb.v1 import bandit_pb2 as pb
from logucb.wire import limits
from logucb.wire.values import GivenValues, ServedArm
from logucb_core import InputError


def values_of_arms(arms: Sequence[pb.Arm]) -> GivenValues | None:
    """Each arm's value, or None if no arm has one."""
    values = [arm.value if arm.HasField("value") else None for arm in arms]
    if values.count(None) == len(values):
        return None
    _check_values(values, "arms[{}].value")
    return values


def parse_arm_values(values: Sequence[float], count: int) -> GivenValues:
    """`count` is the number of `arm_ids`."""
    if not count:
        raise InputError(
            "arm_values needs arm_ids, with one id for each value; in arms, set each one's value"
        )
    if len(values) != count:
        raise InputError(f"arm_values has {len(values):,} values, and arm_ids has {count:,} ids")
    if not (min(values) >= 0 and sum(values) < math.inf):
        _check_values(values, "arm_values[{}]")
    return values


def parse_excluded(request: pb.SelectArmRequest) -> frozenset[str]:
    limits.check(len(request.excluded_arm_ids), limits.REGISTERED_ARMS, "excluded_arm_ids", "items")
    return frozenset(request.excluded_arm_ids[:])


def parse_served(request: pb.SelectArmRequest) -> list[ServedArm]:
    """What another system showed, first position first, from either of the two fields."""
    if not request.served_ranking:
        return [_served_arm(request.served, "served")]
    if request.HasField("served"):
        raise InputError("served and served_ranking are both set; give one")
    limits.check(len(request.served_ranking), limits.POSITIONS, "served_ranking", "items")
    served = [_served_arm(arm, f"served_ranking[{i}]") for i, arm in enumerate(request.served_ranking)]
    first: dict[str, ServedArm] = {}
    for arm in served:
        if (other := first.setdefault(arm.arm_id, arm)) is not arm:
            raise InputError(f"{arm.field}.arm_id repeats {other.field}.arm_id; a list shows an arm once")
    return served


def _served_arm(arm: pb.ServedArm, field: str) -> ServedArm:
    probability = arm.probability if arm.HasField("probability") else None
    if probability is not None and not 0 < probability <= 1:
        raise InputError(f"{field}.probability is {probability}; it must be above 0 and at most 1")
    return ServedArm(arm.arm_id, probability, field)


def _check_values(values: GivenValues, field: str) -> None:
    for index, value in enumerate(values):
        if value is not None and not 0 <= value < math.inf:
            raise InputError(f"{field.format(index)} is {value}; a value must be finite, and 0 or more")
