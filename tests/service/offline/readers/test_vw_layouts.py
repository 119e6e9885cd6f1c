"""Plain --cb text, --json and Yahoo's R6; actions that were not on offer; and layouts that are only named."""

import json
from pathlib import Path

import pytest

from logucb.offline.readers import Log, LogError
from logucb_core import Features

CASES = Path(__file__).parent / "vw_cases"
PLAIN = (CASES / "plain-cb.vw").read_text()
ADF = "shared |u city=Rome\n|a id=tea\n0:-1:0.25 |a id=milk\n"
SHARED, TEA, MILK = {"u": {"city": "Rome"}}, {"a": {"id": "tea"}}, {"a": {"id": "milk"}}
LABEL = {"Action": 2, "Cost": -1, "Probability": 0.25}
SPREAD = {f"_label_{name}": value for name, value in LABEL.items()}


def lines(*events):
    return "".join(json.dumps(event) + "\n" for event in events)


def choices(result):
    return [(d.arms.ids, d.arms.ids[d.shown], d.click, d.propensity) for d in result]


@pytest.mark.parametrize("gap", ["\n", "\n\n", "\n# a comment\n"])
@pytest.mark.parametrize("form", [None, "vw", "vw-cb"])
def test_plain_text(read, gap, form):
    result = read(PLAIN.replace("\n", gap), format=form)
    assert choices(result) == [
        (("1", "2"), arm, click, 0.5) for arm, click in [("1", False), ("2", True), ("2", False), ("1", True)]
    ]
    assert result[3].context == Features.of({"device": "tablet"})


def test_a_ledger_knows_plain_events_by_the_first_release_s_arm_ids(write):
    rows = Log(write(PLAIN.replace("\n", "\n\n"))).rows()
    assert [row.arm_id for row in rows] == ["phone", "desktop", "phone", "tablet"]


def test_plain_text_with_allowed_actions(read):
    result = read("1 3:-1:0.5 | a\n10:0:0.5 2 'tag | a\n1 2 | a\n3:0:0.25 x| a\n1:0:0 2:0:1 | a\n")
    assert choices(result) == [
        (("1", "3"), "3", True, 0.5),
        (("2", "10"), "10", False, 0.5),
        (("1", "2", "3", "10"), "3", False, 0.25),
        (("2",), "2", False, 1),
    ]
    assert result.skipped == {"unlabelled": 1}


def test_an_action_that_is_first_shown_late_was_always_a_candidate(read):
    assert read(PLAIN * 100 + "3:0:0.1 | device=tv\n")[0].arms.ids == ("1", "2", "3")


def test_events_of_one_certain_action_are_not_plain_text(read):
    assert [d.arms.ids for d in read("1:0:1 | id=a\n\n1:-1:1.0 | id=b\n")] == [("a",), ("b",)]


def test_plain_text_that_is_mostly_unlabelled_is_told_its_flag(read):
    content = "| device=tv\n" * 5 + PLAIN
    with pytest.raises(LogError, match=r"line 7: .*--format vw-cb"):
        read(content)
    assert read(content, format="vw-cb").plain() == read(PLAIN).plain()


@pytest.mark.parametrize(
    "line", ["1:0:0.5 2:-1:0.5 | a", "x:0:0.5 | a", "1:0:0 | a", "1:0:2 | a", "1:0:0.5", "1:0:0.5 | a:nan"]
)
def test_a_bad_plain_line_costs_itself_alone(read, line):
    content = f"{PLAIN}{line}\n{PLAIN}"
    with pytest.raises(LogError, match="line 5: "):
        read(content)
    result = read(content, skip_bad_rows=True)
    assert (result.plain(), result.skipped.total()) == (read(2 * PLAIN).plain(), 1)


JSON_EVENTS = [
    SHARED | {"_multi": [TEA, MILK | {"_label": "0:-1:0.25"}]},
    SHARED | {"_multi": [TEA, MILK | {"_label": LABEL}]},
    SHARED | {"_multi": [TEA, MILK], "_labelIndex": 1} | SPREAD,
]


@pytest.mark.parametrize("event", JSON_EVENTS)
def test_json_is_read_as_the_same_text_is(read, event):
    result = read(lines(event, SHARED | {"_multi": [TEA, MILK]}))
    assert (result.plain(), result.skipped) == (read(ADF).plain(), {"unlabelled": 1})


@pytest.mark.parametrize("label", [{"_label": "2:-1:0.25"}, {"_label": LABEL}, SPREAD])
def test_json_with_numbered_actions(read, label):
    result = read(lines(SHARED | label, SHARED | {"_label": "1:0:0.75"}))
    assert result.plain() == read("2:-1:0.25 |u city=Rome\n1:0:0.75 |u city=Rome\n").plain()


@pytest.mark.parametrize(
    "event",
    [
        {"_multi": [TEA, MILK]} | SPREAD,
        {"_multi": [TEA, MILK], "_labelIndex": 2} | SPREAD,
        {"_multi": [TEA | {"_label": LABEL}, MILK | {"_label": LABEL}]},
        {"_multi": [TEA | {"_label": 1}]},
        {"_multi": [TEA | {"_label": {"Cost": "much"}}]},
        {"_multi": 3},
        [1],
    ],
)
def test_bad_json(read, event):
    with pytest.raises(LogError, match="line 2: "):
        read(lines(JSON_EVENTS[0], event))
    assert read(lines(JSON_EVENTS[0], event), skip_bad_rows=True).skipped.total() == 1


def test_a_null_probability_is_unknown(read):
    assert read(lines({"_multi": [TEA | {"_label": LABEL | {"Probability": None}}]}))[0].propensity is None


def test_a_table_with_a_column_named_label_stays_a_table(read):
    assert choices(read(lines({"arm": "a", "_label": 1}))) == [(("a",), "a", True, None)]


def test_an_action_of_probability_zero_is_no_candidate(read):
    result = read(CASES / "excluded-actions.dsjson")
    assert {d.arms.ids for d in result} == {("x", "y")}
    assert sum(d.click / len(d.arms) / d.propensity for d in result) / len(result) == 0.25
    assert "no chance" in result.notes


@pytest.mark.parametrize(
    ("ranking", "chances", "offered"),
    [
        ([3, 1, 2], [0.5, 0, 0.5], "yz"),
        ([2, 0, 1], [0.5, 0.5, 0], "xz"),
        ([3, 2], [0.5, 0.5], "yz"),
        ([2, 1], [0.5, 0.5], "yz"),
        ([3], [0.5], "xyz"),
    ],
)
def test_what_a_ranking_offers(read, ranking, chances, offered):
    context = {"_multi": [{"_tag": tag, "price": ord(tag)} for tag in "xyz"]}
    (decision,) = read(
        lines(
            {
                "_label_cost": 0,
                "_label_probability": 0.5,
                "_labelIndex": 2,
                "a": ranking,
                "p": chances,
                "c": context,
            }
        )
    )
    assert "".join(decision.arms.ids) == offered
    assert (decision.event().arm_id, decision.event().arm) == ("z", Features.of({"price": ord("z")}))


@pytest.mark.parametrize(
    "content",
    [
        "0:0:0 | p:1\n| p:2\n0:-1:0.5 | p:3\n",
        lines({"_multi": [{"p": 1, "_label": "0:0:0.0"}, {"p": 2}, {"p": 3, "_label": "0:-1:0.5"}]}),
    ],
)
def test_leaving_an_action_out_renames_no_other(read, content):
    assert choices(read(content)) == [(("1", "2"), "2", True, 0.5)]


def test_r6a(read):
    first, second = read(
        "1240000000 71 0 |user 2:0.25 1:1.0 |70 2:0.5 1:1.0 |71 2:0.75 1:1.0\n"
        "1240000300 70 1 |user 2:0.5 1:1.0 |70 2:0.5 1:1.0 |71 2:0.75 1:1.0 |72 7:1.0 \n"
    )
    assert choices([first, second]) == [
        (("70", "71"), "71", False, 0.5),
        (("70", "71", "72"), "70", True, 1 / 3),
    ]
    assert (first.time, first.context) == (1240000000, Features.of({"user.1": 1, "user.2": 0.25}))
    assert first.event().arm == Features.of({"1": 1, "2": 0.75})


R6B = "1310000000 id-5 1 |user 1 9 11 |id-4 |id-5\n"


@pytest.mark.parametrize("ending", ["\n", " |\n"])
def test_r6b(read, ending):
    assert choices(read(R6B.replace("\n", ending))) == [(("id-4", "id-5"), "id-5", True, 0.5)]


@pytest.mark.parametrize(
    "line", [R6B.replace("id-5", "id-6", 1), R6B.replace("5 1", "5 2"), R6B.replace("id-4", "id-5"), R6B[:20]]
)
def test_bad_r6(read, line):
    with pytest.raises(LogError, match="line 2: "):
        read(R6B + line)
    assert read(R6B + line, skip_bad_rows=True).skipped.total() == 1


SLOTS = {"_multi": [TEA, MILK], "_slots": [{"_id": "top"}]}
SLATE = {"_label_cost": -1, "_outcomes": [{"_a": [0]}], "c": SLOTS | {"_multi": [TEA | {"_slot_id": 0}]}}


@pytest.mark.parametrize(
    ("content", "form", "message"),
    [
        ("slates shared -1 | u\nslates action 0 | a\nslates slot 0:1 |\n", None, "slates log"),
        (lines({"_label_cost": -1, "a": [[0, 1]], "c": SLOTS}), None, "slates log"),
        (lines(SLATE), None, "slates log"),
        ("ca 1.5:0:0.1 | a\n", None, "continuous actions"),
        (lines({"_label_ca": {"cost": 0, "action": 1.5}, "c": SHARED}), None, "continuous actions"),
        ("1 |u a |p b:2\n-1 0.5 'x |u c\n", None, "supervised learning"),
    ],
)
def test_other_problems_are_named(read, content, form, message):
    with pytest.raises(LogError, match=message):
        read(content, format=form, skip_bad_rows=True)
