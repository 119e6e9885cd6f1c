"""Vowpal Wabbit's CCB logs."""

import json
from itertools import permutations

import numpy as np
import pytest

from logucb.offline.readers import LogError

NAMES = ["tea", "milk", "soda", "wine"]
HEAD = "ccb shared |U plan=pro\n" + "".join(f"ccb action |A id={name}\n" for name in NAMES)
SLOTS = [(-1, [1, 0, 2, 3], [0.7, 0.1, 0.1, 0.1], []), (0, [3, 0], [0.25, 0.75], [0, 3])]


def event(slots, form="vw", **fields):
    if form == "vw":
        lines = []
        for cost, actions, chances, included in slots:
            pairs = [f"{action}:{chance}" for action, chance in zip(actions, chances, strict=True)]
            label = ",".join(pairs).replace(":", f":{cost}:", 1)
            lines.append(f"ccb slot {label} {','.join(map(str, included))} |\n")
        return HEAD + "".join(lines) + "\n"
    labels = [{"_label_cost": cost, "_a": actions, "_p": chances} for cost, actions, chances, _ in slots]
    bare = [{"_inc": slot[3]} if slot[3] else {} for slot in slots]
    context = {"U": {"plan": "pro"}, "_multi": [{"A": {"id": name}} for name in NAMES]}
    if form == "json":
        return json.dumps(context | {"_slots": [a | b for a, b in zip(bare, labels, strict=True)]}) + "\n"
    return json.dumps({"c": context | {"_slots": bare}, "_outcomes": labels, **fields}) + "\n"


@pytest.mark.parametrize("form", ["vw", "json", "dsjson"])
def test_slots_are_positions(read, form):
    result = read(event(SLOTS, form) * 2)
    found = [(d.position, d.arms.ids[d.shown], d.click, d.propensity, d.placing.availability) for d in result]
    assert found == [(0, "milk", True, 0.7, None), (1, "wine", False, 0.25, 0.9)] * 2
    assert [d.placing.list_id == result[0].placing.list_id for d in result] == [True, True, False, False]
    assert result[1].context[:2] == ({}, {"U.plan": "pro"})


@pytest.mark.parametrize("form", ["vw", "json", "dsjson"])
def test_vowpal_wabbit_reads_the_same_labels(read, form):
    vw = pytest.importorskip("vowpalwabbit")
    workspace = vw.Workspace("--ccb_explore_adf --quiet" + f" --{form}" * (form != "vw"))
    examples = workspace.parse(event(SLOTS, form).strip())
    outcomes = [e.get_label(vw.LabelType.CONDITIONAL_CONTEXTUAL_BANDIT).outcome for e in examples[-2:]]
    theirs = [
        (o.action_probs[0].action, o.cost == -1, pytest.approx(o.action_probs[0].score)) for o in outcomes
    ]
    workspace.finish_example(examples)
    assert [(d.shown, d.click, d.propensity) for d in read(event(SLOTS, form))] == theirs


@pytest.mark.parametrize("listed", [4, 1])
def test_weights_are_unbiased_for_every_arm_at_every_position(read, listed):
    """Over all lists that a skewed policy can log, 1 / propensity averages 1 for each arm and position."""
    scores, text, chances = np.array([8.0, 4.0, 2.0, 1.0]), "", []
    for ranking in permutations(range(4)):
        rests = [list(ranking[position:]) for position in range(4)]
        slots = [
            (0, rest[:listed], (scores[rest] / scores[rest].sum()).tolist()[:listed], []) for rest in rests
        ]
        text += event(slots)
        chances += [np.prod([slot[2][0] for slot in slots])] * 4
    corrected, naive = np.zeros((2, 4, 4))
    for chance, d in zip(chances, read(text), strict=True):
        corrected[d.position, d.shown] += chance / d.propensity / (d.placing.availability or 1)
        naive[d.position, d.shown] += chance / d.propensity
    assert corrected == pytest.approx(np.ones((4, 4)))
    assert naive[1, 0] == pytest.approx(7 / 15)


def test_a_slot_with_no_label_leaves_later_ones_without_a_propensity(read):
    result = read(HEAD + "ccb slot |\nccb slot 2:-1:0.5 |\n")
    assert ([(d.position, d.propensity) for d in result], result.skipped) == ([(1, None)], {"unlabelled": 1})


def test_an_action_that_no_slot_takes_is_no_candidate(read):
    assert read(HEAD + "ccb slot 3:0:0.5 0,3 |\nccb slot 1,0 1:0:0.5 |\n")[1].arms.ids == (
        "tea",
        "milk",
        "wine",
    )


def test_a_repeated_event_merges_slot_by_slot(read):
    later = [(0, *SLOTS[0][1:]), (-1, *SLOTS[1][1:])]
    result = read(event(SLOTS, "dsjson", EventId="e", pdrop=0.5) + event(later, "dsjson", EventId="e"))
    assert [(d.click, d.weight) for d in result] == [(True, 2), (True, 2)]


@pytest.mark.parametrize(
    ("slots", "message"),
    [
        ("ccb slot 4:0:0.5 |", "names the action 4"),
        ("ccb slot 1:0:0.5 |\nccb slot 1:0:0.5 |", "an earlier slot took"),
        ("ccb slot 1:0:0.5 0,2 |", "which it excludes"),
        ("ccb slot 1:0:0 |", "the propensity is 0"),
        ("ccb slot 1:0:0.9,2:0.9 |", "are not probabilities"),
        ("ccb slot 1:0.5 |", "neither its one label"),
        ("ccb slot 1:0:0.5 |\nccb action | late", "does not fit here"),
        ("", "has no slot"),
    ],
)
def test_a_bad_event_is_named_and_skipped_whole(read, slots, message):
    content = event(SLOTS) + HEAD + slots
    with pytest.raises(LogError, match=message):
        read(content)
    assert len(read(content, skip_bad_rows=True)) == 2
