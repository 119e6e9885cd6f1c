import struct

import numpy as np
import pytest

from logucb_core import Bandit, State, StateError

STATE = State(
    "kind",
    {"text": "\ud800\0é", "list": [1, 0.1]},
    {"a": np.eye(2, dtype="f4").T, "b": np.zeros((0, 3), int)},
)


def test_values_and_arrays_come_back_as_they_were():
    found = State.from_bytes(STATE.to_bytes())
    assert (found.kind, found.values) == (STATE.kind, STATE.values)
    for name, array in STATE.arrays.items():
        np.testing.assert_array_equal(found.arrays[name], array, strict=True)


def test_any_cut_or_changed_byte_is_noticed():
    data = STATE.to_bytes()
    for position in range(len(data)):
        for damaged in (
            data[:position],
            data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :],
        ):
            with pytest.raises(StateError):
                State.from_bytes(damaged)


def test_a_newer_format_asks_for_an_upgrade():
    data = STATE.to_bytes()
    with pytest.raises(StateError, match=r"format version 99.*upgrade"):
        State.from_bytes(data[:8] + struct.pack("<I", 99) + data[12:])


def test_state_of_an_unknown_kind_is_refused():
    with pytest.raises(StateError, match="unknown kind"):
        Bandit(state=STATE)
