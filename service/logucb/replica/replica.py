"""A model in memory: a checkpoint and the entries after it. It does no I/O."""

import logging
from collections.abc import Sequence

from logucb.replica.history import History
from logucb.replica.thinned_bandit import ThinnedBandit
from logucb.store import entries
from logucb.store.chain import Entry, Position
from logucb.store.checkpoint import Checkpoint
from logucb_core import InputError, Settings, StateError
from logucb_core.vector_lengths import VectorLengths

_log = logging.getLogger(__name__)


class Replica:
    """Replicas that have applied the same entries are equal, whichever checkpoint each began with.

    That does not hold for checkpoints of an older learner: see `converted_at`.
    """

    def __init__(self, settings: Settings, checkpoint: Checkpoint | None = None) -> None:
        """Raise `SettingsError` or `StateError` if the checkpoint does not fit."""
        self.bandit = ThinnedBandit(settings, checkpoint.state if checkpoint else None)
        if checkpoint and checkpoint.declarations:
            self.bandit.declare(checkpoint.declarations)
        self.position = checkpoint.position if checkpoint else Position()
        self.arms = dict(checkpoint.arms) if checkpoint else {}
        """The registered arms' features."""
        self.values = dict(checkpoint.values) if checkpoint else {}
        """The values of those that have one."""
        self.arms_version = object()
        """Replaced whenever an arm is registered, retired or given other features."""
        self.values_version = object()
        """Replaced on every change to the arms. A new bid alone leaves what is cached of their features."""
        self.largest_arm = max(map(len, self.arms.values()), default=0)
        """No registered arm's features have more bytes than this."""
        self.served = checkpoint.served if checkpoint else False
        """Whether it has learned from choices that another system made."""
        self.version = checkpoint.version if checkpoint else 1
        """The newest format that its stream has had. Its checkpoints keep it, so that an older release cannot
        get past such an entry by way of a checkpoint, and then misread the clicks that follow."""
        self.converted_at: Position | None = None
        """Where it took over an older learner's state, until it saves its own. A replica that took over
        at another position has slightly other estimates."""
        if checkpoint and checkpoint.has_older_learner:
            self.converted_at = checkpoint.position
        self.history = History(checkpoint.history if checkpoint else b"")
        # Events, payload bytes and unusable entries, all counted from the checkpoint that was loaded.
        self.events = self.bytes = self.skipped = 0
        self.settle()

    def settle(self) -> None:
        """Finish the learning that the bandit puts off until it is next read, and note its totals."""
        self.info = self.bandit.info()
        self.settled_bytes = self.bytes

    def may_refit(self, coming: Sequence[Entry]) -> bool:
        """Whether taking these entries could set off a refit."""
        try:
            return self.bandit.may_refit([event for e in coming for event in entries.decode(e.payload)[0]])
        except (InputError, StateError):
            return True

    def take(self, entry: Entry) -> None:
        """Learn from the next entry. One of a newer format raises `StateError`, and the position stays."""
        try:
            contents = entries.decode(entry.payload)
            events, changes, served, declarations = contents[:4]
            self.version = max(self.version, entry.payload[0])
            if declarations:
                self.bandit.declare(declarations)
            if events:
                self.bandit.learn(events)
                self.served |= served
            for change in changes:
                self._register(*change)
            # A challenger in theory mode has nothing to reset.
            for arm_id, time in () if self.bandit.settings.theory else contents.arm_resets:
                self.bandit.reset_arm(arm_id, time)
            self.events += len(events) + len(changes)
            for note in self.history.take(contents, self.bandit.declarations):
                self.bandit.count_left_out(note.counts, note.time)
        except StateError:
            raise
        except Exception:
            # Every replica fails on this entry in the same way, so stopping would stop them all for ever.
            _log.exception(
                "skipping an entry that cannot be learned", extra={"entry": entry.entry_id.decode()}
            )
            self.skipped += 1
        self.bytes += len(entry.payload)
        self.position = entry.position

    def _register(self, arm_id: str, blob: bytes | None, value: float | None) -> None:
        self.values_version = object()
        if blob != self.arms.get(arm_id):
            self.arms_version = object()
        if blob is None:
            self.arms.pop(arm_id, None)
        else:
            self.arms[arm_id] = blob
            self.largest_arm = max(self.largest_arm, len(blob))
        if value is None:
            self.values.pop(arm_id, None)
        else:
            self.values[arm_id] = value

    def checkpoint(self, lengths: VectorLengths) -> Checkpoint:
        state, settings = self.bandit.state(), self.bandit.settings.to_mapping()
        return Checkpoint(
            self.position,
            lengths,
            dict(self.arms),
            self.served,
            state,
            settings,
            self.version,
            self.bandit.stored_declarations,
            dict(self.values),
            history=self.history.to_bytes(),
        )
