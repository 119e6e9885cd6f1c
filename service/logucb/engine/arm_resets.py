"""Resets one arm of a served model. The reset travels in the stream, so replicas and challengers agree."""

import os
import sys

from logucb.engine.circuit_breaker import CircuitBreaker
from logucb.engine.errors import PreconditionError
from logucb.replica.follower import Follower
from logucb.wire import limits
from logucb_core import Bandit, InputError


async def reset_arm(
    follower: Follower, breaker: CircuitBreaker, arm_id: str, request_id: str
) -> tuple[int, int]:
    """Return the impressions and clicks that the arm had."""
    if not arm_id:
        raise InputError("arm_id is empty")
    limits.check(len(arm_id), limits.ID_LENGTH, "arm_id", "characters")
    if follower.store.config.settings.theory:
        raise PreconditionError('an arm cannot be reset with bonus = "theory", which learns nothing by id')
    await breaker.call(follower.catch_up)
    counts = await follower.thread.run(lambda: _checked_counts(follower.replica.bandit, arm_id))

    async def write() -> None:
        key = request_id or os.urandom(16).hex()
        await follower.learn(await follower.store.reset_arm(follower.replica.position, arm_id, key))

    await breaker.call(write)
    return counts


def _checked_counts(bandit: Bandit, arm_id: str) -> tuple[int, int]:
    limits.check(
        len({*bandit.arm_resets, arm_id}), limits.RESET_ARMS, "with this arm, the model", "reset arms"
    )
    found = [(arm.impressions, arm.clicks) for arm in bandit.top_arms(sys.maxsize) if arm.arm_id == arm_id]
    return found[0] if found else (0, 0)
