"""Chooses which of a busy model's impressions go into its stream, and how many each stands for.

Impressions that are alike are cut into runs, and the first of each is learned with the run's length as its
weight. The likelihood needs an impression only for the clicks that it makes expected, so this leaves it
unbiased. A click is an event of its own, and is always learned. With runs of m and a click rate of p, an
estimate's variance grows by a share of at most about (m - 1) p.
"""

import math
import random
from collections.abc import Sequence

import msgspec

from logucb.engine.choices import Choice
from logucb.replica.replica import Replica
from logucb.store import entries, notes
from logucb.wire.features import arm_blob

LONGEST_RUN = 64
"""The mean length of a run is at most this."""

# The clicks that a run is expected to have, at most. This bounds the added variance.
_CLICKS_IN_A_RUN = 1 / 8
# A run is at most one in so many of its stratum's impressions so far, so new arms are learned in full.
_RUNS = 32
# Counts are halved after this many seconds, or strata. One that has had no impression meanwhile is dropped.
_SPAN, _MAX_STRATA = 300.0, 50_000

_Key = tuple[str, int, int, int]
"""What makes impressions alike: the arm, the position, the flags, and the octave of the estimated rate."""


class _Stratum(msgspec.Struct, gc=False):
    impressions: int = 0
    rest_of_run: int = 0


class Thinning:
    """One writer's runs. Its choices are in the stream, so replicas agree without knowing of them."""

    def __init__(self, seed: int | None = None) -> None:
        self._random = random.Random(seed).random
        self._strata: dict[_Key, _Stratum] = {}
        self._older: dict[_Key, _Stratum] = {}
        self._span_start = -math.inf
        self._resets: object = None

    def follow(self, replica: Replica, now: float) -> None:
        """Call it before weighing. A reset arm is new again, so after a reset all counts restart."""
        if replica.bandit.resets is not self._resets or now - self._span_start > 2 * _SPAN:
            self._resets, self._strata, self._span_start = replica.bandit.resets, {}, -math.inf
        if now - self._span_start > _SPAN or len(self._strata) > _MAX_STRATA:
            self._older, self._strata, self._span_start = self._strata, {}, now

    def weigh(self, arm_id: str, position: int, flags: int, click_rate: float) -> int:
        """How many impressions the next one stands for. 0 means that it is left out."""
        if not 0 < click_rate <= 1:
            return 1
        key = arm_id, position, flags, (octave := math.frexp(click_rate)[1])
        if (stratum := self._strata.get(key)) is None:
            stratum = self._strata[key] = self._older.pop(key, _Stratum())
            stratum.impressions //= 2
        stratum.impressions += 1
        if stratum.rest_of_run:
            stratum.rest_of_run -= 1
            return 0
        # A length that followed the first impression's own rate would favour some over the others of its run.
        mean = min(stratum.impressions / _RUNS, _CLICKS_IN_A_RUN / 2.0**octave, LONGEST_RUN)
        if mean < 2:
            return 1
        # Uneven runs follow no period in the traffic, such as callers that take turns.
        length = round(mean * (0.5 + self._random()))
        stratum.rest_of_run = length - 1
        return length


class ThinnedEntry:
    """What the stream gets in place of a group's record: some impressions, and counts of the others."""

    def __init__(self, thinning: Thinning) -> None:
        self._weigh = thinning.weigh
        self._items = [entries.VERSION_3]
        self._differs = False

    def add(self, choices: Sequence[Choice], now: float) -> None:
        weigh, counts, expected, highest, has_values = self._weigh, dict[str, int](), 0.0, 0.0, False
        for choice in choices:
            if choice.selection.deferred:
                continue
            offer, context, rates = choice.offer, choice.selection.context_blob, choice.click_rates
            flags = entries.SHOWN | (entries.SERVED if offer.served else 0)
            for position, index in enumerate(choice.shown):
                arm_id, rate = offer.candidates.arms.ids[index], rates[position]
                value = None if offer.values is None else offer.values.item(index)
                if run := weigh(arm_id, position, flags, rate):
                    fields = flags, arm_id, context, arm_blob(offer.candidates, index), now, rate, run
                    self._items.append(entries.encode_item(*fields, position=position, value=value))
                    self._differs |= run > 1
                else:
                    counts[arm_id] = counts.get(arm_id, 0) + 1
                    expected += rate
                    highest = max(highest, 1.0 if value is None else value)
                    has_values |= value is not None
        if counts:
            self._items.append(
                notes.encode_left_out(notes.LeftOutNote(now, expected, highest, has_values, counts))
            )
            self._differs = True

    def payload(self, note: bytes) -> bytes:
        """It ends with the group's note. It is empty if the record says the same."""
        return b"".join([*self._items, note]) if self._differs else b""
