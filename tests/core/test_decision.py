"""What programs do with a decision, and with a list of them."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

from logucb_core import Bandit


def ranking():
    return Bandit().rank({"country": "FR"}, list("abc"), 3, np.random.default_rng(0), values=[1, 3, 2])


def test_a_decision_is_a_dataclass_that_is_equal_only_to_itself():
    decision = ranking()[0]
    changed = dataclasses.replace(decision, index=2)
    assert (decision.arm_id, changed.arm_id, dataclasses.asdict(decision)["value"]) == ("b", "c", 3)
    assert len({decision, decision, copy.copy(decision)}) == 2
    assert "index=1, probability=" in repr(decision)
    assert "_batch" not in repr(decision)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_a_list_can_be_sent_to_another_process(duplicate):
    sent = duplicate(ranking())
    assert sent.arm_ids == ["b", "c", "a"]
    assert sent.impressions() == duplicate(ranking().impressions()) == ranking().impressions()


def test_the_events_of_a_list_keep_their_positions():
    events = [*ranking().impressions(5.0, clicked={1}), ranking()[2].click(5.0)]
    assert [(e.arm_id, e.position, e.time, e.shown, e.clicked) for e in events] == [
        ("b", 0, 5.0, True, False),
        ("c", 1, 5.0, True, True),
        ("a", 2, 5.0, True, False),
        ("a", 2, 5.0, False, True),
    ]
