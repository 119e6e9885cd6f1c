"""Fuzz whole models as they are read back: checkpoints, snapshots and states, of every version. And ids.

An input's first byte picks the format. Its checksums are repaired, so that damage reaches the parsers, and a
model that loads must then choose and learn.
"""

import contextlib
import hashlib
import json
import random
import re
import struct
import zlib
from dataclasses import replace

import numpy as np

from logucb.admin.snapshot_file import Snapshot
from logucb.config import load_models
from logucb.replica.replica import Replica
from logucb.store.checkpoint import Checkpoint
from logucb.store.definitions import encode_settings
from logucb.store.ids import Signer, pack_ticket
from logucb_core import Bandit, SettingsError, State, StateError
from logucb_core.vector_lengths import VectorLengths
from tests.fixtures.make import CONFIG, FOLDER
from tests.fuzz import records
from tests.fuzz.mutations import scrambled

ID, CHECKPOINT, SNAPSHOT, STATE = range(4)
SIGNER = Signer("ads", b"secret")
GENUINE = [
    SIGNER.sign(pack_ticket(bytes(12), 1, 2)),
    *SIGNER.sign_placements(pack_ticket(bytes(12), 1, 2, True), 2),
]
SETTINGS = {name: model.settings for name, model in load_models(CONFIG).items()}
WORDS = '0 1 -1 7 1e308 -1e308 1e-320 99999999999999999999 NaN Infinity null true "" "x" [] {} [[]]'.split()  # noqa: SIM905
NUMBERS = [0, 1, -1, 2, 1000, 2**31, 2**62, 1e-300, 1e300, -1e300, np.inf, np.nan]


def resealed(data: bytes) -> bytes:
    """The data with the checksums that its content needs, from the inside out."""
    if data.startswith(b"LOGUCBSN"):
        return data[:12] + hashlib.sha256(data[44:]).digest() + data[44:]
    if data.startswith(b"LOGUCBCP") and (inner := data.find(b"LOGUCBST")) > 0:
        data = data[:inner] + resealed(data[inner:])
    start = 20 if data.startswith(b"LOGUCBST") else 16
    return data[:12] + struct.pack("<I", zlib.crc32(data[start:])) + data[16:]


def check(data: bytes) -> bool:
    kind, body = data[0] % 4 if data else ID, data[1:]
    if kind == ID:
        text = body.decode(errors="replace")
        assert (SIGNER.verify(text) is not None) == (text in GENUINE)
        return text in GENUINE
    settings = SETTINGS["paper" if b'"theory"' in body else "default"]
    try:
        if kind == CHECKPOINT:
            models = [Replica(settings, Checkpoint.from_bytes(resealed(body))).bandit]
        elif kind == SNAPSHOT:
            models = [saved.open().bandit for saved in Snapshot.from_bytes(resealed(body)).models]
        else:
            models = [Bandit.from_bytes(resealed(body), settings)]
    except (StateError, SettingsError):
        return False
    for bandit in models:
        records.use(bandit)
    return True


def mutate(data: bytes, rng: random.Random) -> bytes:
    """Mostly change one value and keep every size right, which plain mutation seldom does."""
    with contextlib.suppress(StateError, ValueError, IndexError, OverflowError):
        if data[0] % 4 == STATE and rng.random() < 0.9:
            return data[:1] + altered(State.from_bytes(resealed(data[1:])), rng).to_bytes()
    if len(data) > 200 and rng.random() < 0.8:
        at = rng.randrange(1, min(len(data), rng.choice([1000, len(data)])) - 8)
        return data[:at] + scrambled(data[at : at + 8], rng).ljust(8)[:8] + data[at + 8 :]
    return scrambled(data, rng)


def altered(state: State, rng: random.Random) -> State:
    if rng.random() < 0.5:
        tokens = re.split(r'("[^"]*"|\[\]|[\w.+-]+)', json.dumps(state.values))
        tokens[rng.randrange(1, len(tokens), 2)] = rng.choice(WORDS)
        return replace(state, values=json.loads("".join(tokens)))
    name = rng.choice(list(state.arrays))
    array = state.arrays[name]
    if rng.random() < 0.2:
        state.arrays[name] = rng.choice([array[1:], array.T, array.ravel(), array.astype("<f8"), array > 0])
    else:
        array.flat[rng.randrange(array.size)] = rng.choice(NUMBERS)
    return state


def seeds() -> list[bytes]:
    first = (FOLDER / "models.snapshot").read_bytes()
    snapshot = Snapshot.from_bytes(first)
    # The same model, once it has met all that format 3 adds.
    replica = records.taught(snapshot.models[0].open(SETTINGS["default"]))
    newest = replace(
        snapshot.models[0],
        checkpoint=replica.checkpoint(VectorLengths()).to_bytes(),
        payloads=records.PAYLOADS,
        settings=encode_settings({"floor": 0.1}),
    )
    found = [(ID, text.encode()) for text in GENUINE[:2]]
    found += [(SNAPSHOT, first), (SNAPSHOT, snapshot._replace(models=[newest]).to_bytes())]
    for saved in (*snapshot.models, newest):
        found += [(CHECKPOINT, saved.checkpoint), (STATE, saved.open(SETTINGS[saved.name]).bandit.to_bytes())]
    return [bytes([kind]) + seed for kind, seed in found]
