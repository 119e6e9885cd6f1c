"""One model in a snapshot: a copy of its Redis keys, which can be made without knowing its settings."""

import contextlib
from dataclasses import dataclass

from logucb.admin.models import settings_of
from logucb.replica.replica import Replica
from logucb.store import entries, ledger
from logucb.store.chain import Entry
from logucb.store.checkpoint import Checkpoint
from logucb.store.definitions import Definition
from logucb.store.fingerprints import FINGERPRINT
from logucb.store.lineage import SigningPeriod
from logucb_core import InputError, Settings, SettingsError, StateError
from logucb_core.vector_lengths import VectorLengths

HASHES = (ledger.INDEX_KEY, "shadow")
"""The model's hashes that are copied whole."""


@dataclass(frozen=True)
class ModelSnapshot:
    """Every part is as of the same entry of the stream."""

    name: str
    checkpoint: bytes | None
    payloads: list[bytes]
    """The stream entries after the checkpoint."""
    lengths: VectorLengths
    periods: list[SigningPeriod]
    hashes: dict[str, dict[bytes, bytes]]
    strings: dict[str, bytes]
    """This and `hashes` are by the name that follows the model's prefix in a key."""
    settings: bytes = b""
    """Those that were kept in the store, as `Definition` has them."""
    deleted: bool = False

    def open(self, settings: Settings | None = None) -> Replica:
        """Check every part, and load the model as a replica would, or raise `StateError`.

        Settings that do not fit raise `SettingsError`. Stored ones win over those given, and without
        either it uses the checkpoint's.
        """
        try:
            self._check_keys()
            if self.settings:
                settings = Definition(self.name, settings=self.settings).config({}).settings
            checkpoint = None if self.checkpoint is None else Checkpoint.from_bytes(self.checkpoint)
            replica = Replica(settings or (settings_of(checkpoint) if checkpoint else Settings()), checkpoint)
            for number, payload in enumerate(self.payloads):
                # Replicas pass over a damaged entry, so it must not stand in the way of a backup.
                with contextlib.suppress(InputError):
                    entries.decode(payload)
                    replica.take(Entry(b"0-%d" % number, b"", b"", payload))
        except (StateError, SettingsError) as error:
            raise type(error)(f"model {self.name!r}: {error}") from None
        return replica

    def _check_keys(self) -> None:
        logs = ledger.parse_index(self.hashes.get(ledger.INDEX_KEY, {})).values()
        sizes = {name: len(value) for name, value in self.strings.items()}
        if sizes != {log.key: log.rows * FINGERPRINT.itemsize for log in logs}:
            raise StateError("the ledger of trained logs is damaged: its parts do not agree")
        if not set(self.hashes) <= set(HASHES):
            raise StateError("it holds keys that this logucb does not know; upgrade logucb")
