"""Limits on requests. They are far above real use, and docs/reference/api.md states them."""

from logucb_core import MAX_POSITIONS, InputError

MESSAGE_BYTES = 16 << 20
BATCH_ITEMS = 10_000
BATCH_CANDIDATES = 1_000_000
BATCH_EXPLAINED_CANDIDATES = 100_000
BATCH_PLACEMENTS = 100_000
BATCH_CHANCES = 5_000_000
"""Candidates times positions, added up over a batch."""
CANDIDATES = 10_000
POSITIONS = MAX_POSITIONS
FEATURES = 4096
"""Named features of one context or arm, and also the length of a vector."""
FEATURES_BYTES = 256 << 10
ID_LENGTH = 1024
"""Characters in an arm id, a request id or a feature's name."""
VALUE_LENGTH = 8192
REGISTERED_ARMS = 100_000
REGISTERED_BYTES = 128 << 20
RESET_ARMS = 100_000
MODELS = 256
"""A create is refused past this. A configuration file may declare more."""
SETTINGS_LENGTH = 256 << 10
PENDING_BYTES = 64 << 20
"""The messages that one worker holds, above which it refuses more."""


def check(amount: int, limit: int, field: str, unit: str) -> None:
    if amount > limit:
        raise InputError(f"{field} has {amount:,} {unit}, and the limit is {limit:,}")
