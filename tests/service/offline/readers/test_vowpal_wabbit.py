import gzip
import json
import random

import pytest

from logucb.offline.readers import LogError

TEXT = """\
shared |User name=Ann age:30 |Page:2 sport width:1.5 kind:news
|Ad colour=red size:1
7:-1:0.25 |Ad colour=blue size:2

| x
| y

|Ad colour=blue size:5
0:0:0.5 |Ad colour=red size:6"""


def event(**changes):
    fields = {
        "_label_cost": -1,
        "_label_probability": 0.8,
        "_labelIndex": 1,
        "Timestamp": "2024-03-01T00:00:00.5000000Z",
        "a": [2, 1],
        "p": [0.8, 0.2],
        "c": {
            "User": {"city": "Rome", "_note": "x", "pets": [{"cat": True, "dog": False}], "v": [1, 2]},
            "_multi": [{"i": {"id": "tea", "price": 2}}, {"i": {"id": "milk", "price": 3}}],
        },
    }
    return json.dumps({name: value for name, value in (fields | changes).items() if value is not None}) + "\n"


def test_text(read):
    first, second = result = read(TEXT)
    assert first.context.categorical == {"User.name": "Ann"}
    assert first.context.numeric == {"User.age": 30, "Page.sport": 2, "Page.width": 3, "Page.kind=news": 2}
    assert first[2:] == (1, True, 0.25, None, 1.0)
    assert first.arms.features(1)[:2] == ({"Ad.size": 2}, {"Ad.colour": "blue"})
    assert second.arms.ids == first.arms.ids[::-1]
    assert result.skipped == {"unlabelled": 1}


def test_text_as_saved_on_windows_and_compressed(read):
    assert read(gzip.compress(TEXT.replace("\n", "\r\n").encode("utf-16"))).plain() == read(TEXT).plain()


def test_a_token_that_touches_the_bar_is_a_tag(read):
    result = read("0:0:0.5 one|a x\ntwo|a x\n\n0:-1:0.5|a x\n|a y\n")
    assert [d.arms.ids for d in result] == [("one", "two")]
    assert result.skipped == {"unlabelled": 1}
    assert "touches the bar" in result.notes


def test_equal_actions_get_distinct_ids(read):
    (decision,) = read("0:0:0.5 | x p:1\n| x p:2\n| x p:2\n| y\n|\n")
    assert len(set(decision.arms.ids)) == 5


def test_actions_with_only_numbers_keep_their_ids_when_shuffled(read):
    rng = random.Random(0)
    events = ["0:0:0.5 " + "".join(f"| p:{p}\n" for p in rng.sample(range(1, 5), 3)) for _ in range(30)]
    pairs = {
        (i, f.numeric["p"])
        for d in read("\n".join(events))
        for i, f in zip(d.arms.ids, d.arms.named, strict=True)
    }
    assert len(pairs) == len(dict(pairs)) == 4


def test_fresh_vectors_do_not_make_endless_arms(read):
    events = [f"0:0:0.5 | bias p:{i}.1\n| bias p:{i}.2\n" for i in range(30)]
    assert {d.arms.ids for d in read("\n".join(events))} == {("0", "1")}


def test_costs_of_zero_and_one_are_asked_about(read):
    content = "0:0:0.5 | a\n| b\n\n0:1:0.5 | a\n| b\n"
    with pytest.raises(LogError, match=r"line 4: .*--click-cost"):
        read(content, skip_bad_rows=True)
    assert [d.click for d in read(content, click_cost=0)] == [True, False]
    assert [d.click for d in read(content, click_cost=1)] == [False, True]


@pytest.mark.parametrize(
    "line",
    [
        "0:0:0 | b",
        "0:0:1.5 | b",
        "0:x:0.5 | b",
        "0:-0.5:0.5 | b",
        "0:0:0.5 | b:nan",
        "0:0:0.5 |n:x b",
        "words",
        "shared | s",
    ],
)
def test_a_bad_line_costs_its_event_alone(read, line):
    content = f"0:0:0.5 | a\n| b\n\n| a\n{line}\n| c\n\n0:-1:0.5 | a\n| b\n"
    with pytest.raises(LogError, match="line 5: "):
        read(content)
    result = read(content, skip_bad_rows=True)
    assert (len(result), result.skipped.total()) == (2, 1)


def test_events_that_run_together_are_refused(read):
    with pytest.raises(LogError, match=r"line 3: .*second label"):
        read("0:0:0.5 | a\n| b\n0:0:0.5 | a\n| b\n")


def test_dsjson(read):
    (decision,) = read(event(pdrop=0.75))
    assert decision.context[:2] == ({"User.pets.cat": 1, "User.pets.dog": 0}, {"User.city": "Rome"})
    assert decision.context.vector.tolist() == [1, 2]
    assert (decision.arms.ids, *decision[2:]) == (("tea", "milk"), 1, True, 0.8, 1709251200.5, 4.0)


@pytest.mark.parametrize("ranking", [[2, 1], [1, 0]])
def test_dsjson_falls_back_on_its_ranking(read, ranking):
    (decision,) = read(event(_labelIndex=None, _label_probability=None, a=ranking))
    assert (decision.shown, decision.propensity) == (1, 0.8)


def test_dsjson_lines_that_are_no_decision(read):
    result = read(
        '{"RewardValue":1,"EventId":"e"}\n' + event(_skipLearn=True) + event(_label_cost=None) + event()
    )
    assert len(result) == 1
    assert result.skipped == {"reward only": 1, "marked _skipLearn": 1, "unlabelled": 1}


@pytest.mark.parametrize(
    "line",
    [
        event(_labelIndex=2),
        event(_labelIndex=-1),
        event(pdrop=1),
        event(c={}),
        event(c={"_multi": [3]}),
        event()[:-9],
    ],
)
def test_bad_dsjson(read, line):
    with pytest.raises(LogError, match="line 2: "):
        read(event() + line)
    assert read(event() + line, skip_bad_rows=True).skipped.total() == 1


USUAL = "shared |User a:{a}\n|Ad red\n0:0:{chance} tag|Ad blue\n|Ad green b:{b}\n{gap}\n"


def test_usual_events_read_as_they_do_line_by_line(read):
    """A comment in an event makes it unusual. The log spans several blocks of the file."""
    rng = random.Random(0)
    events = [
        USUAL.format(a=rng.randrange(9), chance=rng.random(), b=rng.randrange(3), gap=rng.choice(["", " \t"]))
        for _ in range(3000)
    ]
    events[::3] = [event.partition("\n")[2] for event in events[::3]]
    usual = read("".join(events)).plain()
    assert len(usual) == 3000
    assert usual == read("".join(f"# seen\n{event}" for event in events), format="vw").plain()


@pytest.mark.parametrize(
    ("fault", "line", "message"),
    [({"a": "inf"}, 1, "'User.a'"), ({"chance": 2}, 3, "propensity is 2"), ({"b": "nan"}, 4, "'Ad.b'")],
)
def test_a_fault_among_repeated_events_names_its_own_line(read, fault, line, message):
    good = {"a": 1, "chance": 0.5, "b": 1, "gap": ""}
    content = USUAL.format(**good) * 3000 + USUAL.format(**good | fault) * 2
    with pytest.raises(LogError, match=f"line {15_000 + line}: .*{message}"):
        read(content)
    assert sum(read(content, skip_bad_rows=True).skipped.values()) == 2
