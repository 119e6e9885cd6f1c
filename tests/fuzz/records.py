"""Fuzz the small things that Redis holds: entries, histories, logged decisions, first answers and settings.

An input's first byte picks the format. What is not refused must be usable: a replica that has taken an entry
must still serve, report on itself, and save a checkpoint that opens.
"""

import contextlib
import json
import math
import random
import re
import struct
from dataclasses import fields, replace

import numpy as np

from logucb.engine.insights.arms import arm_records
from logucb.engine.insights.copies import Copy
from logucb.engine.insights.overview import overview
from logucb.engine.insights.warnings import Symptoms
from logucb.replica.replica import Replica
from logucb.store import entries, notes
from logucb.store.chain import Entry
from logucb.store.checkpoint import Checkpoint
from logucb.store.definitions import Definition, encode_settings
from logucb.store.entries import CLICKED, REPORTED, SERVED, SHOWN, VERSION_3, encode_item, encode_list
from logucb.store.excerpts import Excerpt, StoredArms, StoredDecision
from logucb.store.idempotency import decode_answers, encode_answers
from logucb.store.ids import Signer, pack_ticket
from logucb.wire.features import encode_features
from logucb_core import Bandit, Declarations, Features, InputError, Settings, StateError
from logucb_core.vector_lengths import VectorLengths
from tests.fixtures.make import PROBES
from tests.fuzz.mutations import repacked, scrambled

ENTRY, HISTORY, EXCERPT, ANSWERS, SETTINGS = range(5)
NOW = 1.7e9
CONTEXT = encode_features(Features.of({"country": "FR", "age": 30, "likes": ["p", "q"]}))
ARM = encode_features(Features.of({"colour": "red"}))
CHOICES = notes.encode_choices(notes.ChoicesNote(NOW, 3, 1, 3, 0.5, 0.06, 0.03, 20), [1, 0.5])
PAYLOADS = [
    entries.encode_payload(encode_item(SHOWN, "a", CONTEXT, ARM, NOW, 0.02) + CHOICES),
    entries.encode_payload(encode_list(SHOWN, CONTEXT, NOW, "abc", [ARM, b"", b""], [0.02] * 3, [2, 0, 1])),
    VERSION_3 + encode_list(SHOWN | SERVED, b"", NOW, "ba", [b"", b""], [0.02, 0.01], None) + CHOICES,
    VERSION_3
    + encode_item(CLICKED | REPORTED, "b", b"", b"", NOW, 0.02, position=1, value=2)
    + encode_item(REPORTED, "", arm=struct.pack("<Bf", 2, 0.5)),
    VERSION_3
    + encode_item(SHOWN, "a", b"", b"", NOW, 0.01, 8)
    + notes.encode_left_out(notes.LeftOutNote(NOW, 0.07, 2, True, {"a": 7, "b": 1})),
    notes.encode_late(notes.LateNote(NOW, 2, 30)),
    entries.encode_arms([("a", ARM), ("b", b""), ("c", None)], {"a": 1.5}),
    VERSION_3 + encode_item(entries.RESET_ARM, "c", time=NOW),
    entries.encode_payload(entries.encode_declarations(Declarations.from_mapping({"categorical": ["id"]}))),
]
LOGGED = Excerpt(
    [StoredArms(("a", "b", "c"), (ARM, b"", b""), b""), StoredArms(("x", "y"), (), bytes(16))],
    [
        StoredDecision(1, NOW, 1, CONTEXT, 0, 0, 0.5, 1, 0.5, False, 1.0, 0, [2], [0.5], [0], [0.25]),
        StoredDecision(90, NOW, 1, b"", 1, 1, None, None, None, True, 2.0),
    ],
    [struct.pack("<3d", 2, 0, 1)],
)
TABLE = {"floor": 0.1, "max_staleness": "1s", "thin_above": 5, "challengers": {"c": {"policy": "greedy"}}}
WORDS = b'0 -1 0.5 1e308 99999999999999999999 null true "" "x" "theory" "1e999h" [] {} [[]] {"":{}}'.split()


def taught(replica: Replica) -> Replica:
    for payload in PAYLOADS:
        replica.take(Entry(b"1-1", b"", b"", payload))
    assert not replica.skipped
    return replica


def use(bandit: Bandit) -> None:
    """What loads must serve, learn and load again."""
    rng, theory = np.random.default_rng(0), bandit.settings.theory
    for clicked in (True, False, True):
        try:
            decisions = bandit.rank(*PROBES["paper" if theory else "default"], 1 if theory else 2, rng)
        except InputError:
            return  # Other vector lengths are fixed.
        assert all(0 < each.probability <= 1 and 0 <= each.click_rate <= 1 for each in decisions)
        bandit.learn([each.impression(2e9, clicked=clicked) for each in decisions])
    bandit.info(), bandit.top_arms()
    Bandit.from_bytes(bandit.to_bytes(), bandit.settings)


def check(data: bytes) -> bool:
    checks = _entry, _history, _excerpt, _answers, _settings
    return checks[data[0] % len(checks) if data else ENTRY](data[1:])


def _entry(payload: bytes) -> bool:
    replica = taught(Replica(Settings()))
    try:
        with contextlib.suppress(InputError):
            entries.decode(payload)
        replica.take(Entry(b"1-2", b"", b"", payload))
    except StateError:
        assert payload[:1] > VERSION_3
        return False
    _report(replica := _reopened(replica.checkpoint(VectorLengths())))
    arm_records(Copy.of(replica))
    use(replica.bandit)
    return True


def _history(stored: bytes) -> bool:
    try:
        replica = _reopened(replace(Replica(Settings()).checkpoint(VectorLengths()), history=stored))
    except StateError:
        return False
    _report(replica)
    _report(_reopened(taught(replica).checkpoint(VectorLengths())))
    return True


def _reopened(checkpoint: Checkpoint) -> Replica:
    return Replica(Settings(), Checkpoint.from_bytes(checkpoint.to_bytes()))


def _report(replica: Replica) -> None:
    found = overview("m", Symptoms(replica.bandit.info(), replica.history, 3600, ""), NOW, 0, 60)
    assert min(found.total.impressions, found.total.clicks) >= 0


def _excerpt(stored: bytes) -> bool:
    try:
        excerpt = Excerpt.from_bytes(stored)
        requests = list(excerpt.requests())
    except (StateError, ValueError):
        return False
    for item, (_, arms) in requests:
        values = excerpt.values_of(item)
        assert values is None or all(0 <= value < math.inf for value in values.tolist())
        assert all(arms.ids[placement.shown] for placement in item.placements())
        assert len(item.ids(Signer("m", b"secret"), bytes(12))) == item.positions
    return True


def _answers(stored: bytes) -> bool:
    try:
        answers = decode_answers(stored)
    except StateError:
        return False
    again = encode_answers([(index, *answer) for index, answer in answers.items()], 0)
    assert decode_answers(again) == answers
    return True


def _settings(stored: bytes) -> bool:
    try:
        Bandit(Definition("m", settings=stored or b" ").config({}).settings)
    except StateError:
        return False
    return True


def mutate(data: bytes, rng: random.Random) -> bytes:
    kind, body = data[:1], data[1:]
    if kind in (bytes([HISTORY]), bytes([EXCERPT])) and rng.random() < 0.8:
        return data[:2] + repacked(body[1:], rng)
    if kind == bytes([SETTINGS]) and len(parts := re.split(rb'("[^"]*"|[\w.+-]+)', body)) > 2:
        names = [json.dumps(field.name).encode() for field in fields(Settings)]
        parts[rng.randrange(1, len(parts), 2)] = rng.choice(rng.choice([WORDS, names]))
        return kind + b"".join(parts)
    return kind + scrambled(body, rng)


def seeds() -> list[bytes]:
    answers = [(index, pack_ticket(bytes(12), 1, 2, True), b"\x12\x01a") for index in range(2)]
    found = [(ENTRY, payload) for payload in PAYLOADS]
    found += [(HISTORY, taught(Replica(Settings())).history.to_bytes())] * 3
    found += [(EXCERPT, LOGGED.to_bytes(3))] * 3
    found += [(ANSWERS, encode_answers(answers, 1, 2)), (SETTINGS, encode_settings(TABLE))]
    return [bytes([kind]) + seed for kind, seed in found]
