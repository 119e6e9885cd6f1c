"""What a table's columns become, and where its candidates come from."""

import csv
import io
import json
import random

import pytest

from logucb.offline.readers import LogError, survey


def rows(count=300, **columns):
    """A randomised log. Each extra column is a function of the row so far and of a random source."""
    rng, made = random.Random(1), []
    for i in range(count):
        row = {"ad_id": rng.choice("abc"), "click": int(i % 25 == 3), "propensity": 1 / 3}
        made.append(row | {name: value(row | {"i": i}, rng) for name, value in columns.items()})
    return made


def as_csv(made):
    out = io.StringIO()
    writer = csv.DictWriter(out, made[0])
    writer.writeheader()
    writer.writerows(made)
    return out.getvalue()


def as_json_lines(made):
    return "".join(json.dumps(row) + "\n" for row in made)


def one_of(*values):
    return lambda row, rng: rng.choice(values)


@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("age", one_of(18, 35, 60), "numeric"),
        ("income", lambda row, rng: rng.randrange(10_000, 99_999), "numeric"),
        ("score", lambda row, rng: rng.random(), "numeric"),
        ("past_clicks", one_of(0, 1, 2), "numeric"),
        ("member", one_of("TRUE", "false"), "numeric"),
        ("weight", one_of(1.5, 2.5), "numeric"),
        ("site_id", one_of(17, 4), "categorical"),
        ("zipCode", one_of(90210, 10001), "categorical"),
        ("area", one_of("01234", "90210"), "categorical"),
        ("size", one_of(38, 40, "M", "L"), "categorical"),
        ("country", one_of("NO"), "categorical"),
        ("gender", one_of("F", "M"), "categorical"),
        ("time", one_of("morning", "night"), "categorical"),
        ("user_id", lambda row, rng: rng.randrange(20), "categorical"),
        ("user_id", lambda row, rng: rng.randrange(10**9), None),
        ("token", lambda row, rng: f"t{rng.random()}", None),
        ("request_id", one_of(1, 2), None),
        ("serial", lambda row, rng: row["i"] + 500, None),
        ("updated", one_of("2024-01-01 10:00", "2024-02-01 11:00"), None),
        ("seen_at", one_of(1_700_000_000, 1_700_000_050), None),
        ("revenue", one_of(0, 1), None),
        ("reward", lambda row, rng: row["click"], None),
        ("seconds_on_site", lambda row, rng: rng.random() if row["click"] else "", None),
        ("ad_bid", lambda row, rng: rng.random(), None),
        ("headline", lambda row, rng: row["ad_id"] + rng.choice("12"), None),
    ],
)
def test_what_a_column_becomes(read, name, value, kind):
    result = read(as_csv(rows(**{name: value})))
    found = {kind for d in result for kind in ("numeric", "categorical") if name in getattr(d.context, kind)}
    assert found == ({kind} if kind else set())
    assert (f"not used: '{name}'" in result.notes) == (kind is None)


def test_flags_overrule_every_guess(read):
    content = as_csv(rows(age=one_of(18), revenue=one_of(2), site_id=one_of(7), country=one_of("FR")))
    result = read(content, categorical=["AGE"], numeric=["revenue", "site_id"], ignore=["country"])
    assert result[0].context[:2] == ({"revenue": 2, "site_id": 7}, {"age": "18"})
    with pytest.raises(LogError, match="--ignore names 'contry'"):
        read(content, ignore=["contry"])


def test_columns_can_be_mapped(read):
    content = "what,did,odds,when,from,n\nb,1,0.5,7,a|b,10\n"
    names = {"arm": "what", "click": "did", "propensity": "odds", "time": "when", "candidates": "from"}
    (decision,) = read(content, weight_column="n", **{f"{role}_column": name for role, name in names.items()})
    assert (decision.arms.ids, *decision[2:]) == (("a", "b"), 1, True, 0.5, 7.0, 10.0)
    with pytest.raises(LogError, match="--arm-column is 'nope'"):
        read(content, arm_column="nope")


def test_a_column_that_follows_the_arm_belongs_to_every_candidate(read):
    result = read(as_csv(rows(price=lambda row, rng: {"a": 5, "b": 7, "c": 5}[row["ad_id"]])))
    assert not result[0].context.numeric
    assert [features.numeric["price"] for features in result[0].arms.named] == [5, 7, 5]


def test_missing_values_are_absent(read):
    first, second = read("time,arm,click,prob,price,city\n5,7.0,1,0.5,2,Rome\n,7,0,,NaN,NULL\n")
    assert first.arms.ids == ("7",)
    assert (second.propensity, second.time, second.context[:2]) == (None, None, ({}, {}))


def test_a_click_column_with_only_clicks_marked(read):
    result = read("arm,click\na,\nb,1\nc,NULL\n")
    assert [(d.shown, d.click) for d in result] == [(0, False), (1, True), (2, False)]
    assert "blank click" in result.notes


def test_candidates_come_from_the_whole_of_every_file(read, write):
    early = write("arm,click\n" + "10,0\n" * 5000 + "9,0\n", "early")
    late = write('{"action": "x", "reward": 1}\n', "late")
    assert {d.arms.ids for d in read([early, late])} == {("9", "10", "x")}


def test_a_log_split_over_files_reads_as_the_whole(read, write):
    made = rows(country=one_of("FR", "DE"), price=lambda row, rng: ord(row["ad_id"]))
    parts = [write(as_csv(made[i : i + 10]), f"part{i}") for i in range(0, len(made), 10)]
    assert read(parts).plain() == read(as_csv(made)).plain()


def test_endless_arms_are_refused(read, monkeypatch):
    monkeypatch.setattr(survey, "MAX_ARMS", 10)
    with pytest.raises(LogError, match="more than 10 arms"):
        read("arm,click\n" + "".join(f"{i},0\n" for i in range(11)))
    assert len(read("arm,click,candidates\n" + "".join(f"{i},0,{i}|x\n" for i in range(30)))) == 30


@pytest.mark.parametrize("cell", ["2|1", "2;1", "2, 1", "2 1", "[2, 1]", "['2', '1']", "[2 1]", "{2,1}"])
def test_ways_to_list_candidates(read, cell):
    (decision,) = read(as_csv([{"arm": 1, "click": 0, "candidates": cell}]))
    assert (decision.arms.ids, decision.shown) == (("2", "1"), 1)


@pytest.mark.parametrize(("cell", "message"), [("b|c", "not among"), ("a|a", "repeated"), ("", "empty")])
def test_bad_candidates(read, cell, message):
    with pytest.raises(LogError, match=f"line 2: .*{message}"):
        read(f"arm,click,candidates\na,1,{cell}\n")


def test_a_table_of_arm_features(read, write):
    log = "ad_id,click\na,1\nb,0\nc,0\n"
    table = write("ID;type;cost\na;banner;1,5\nb;video;2\nunshown;video;3\n", "arms")
    result = read(log, arm_features=table)
    assert result[0].arms.ids == ("a", "b", "c")
    assert result[0].arms.features(0)[:2] == ({"cost": 1.5}, {"type": "banner"})
    assert "no row in the table of arm features: 'c'" in result.notes
    assert "no candidates: 'unshown'" in result.notes
    for content, message in [
        ("id,x\nz,1\n", "none of the log's arms"),
        ("id,x\na,1\na,2\n", "line 3.*twice"),
    ]:
        with pytest.raises(LogError, match=message):
            read(log, arm_features=write(content, "arms"), skip_bad_rows=True)


NESTED = [
    {
        "arm": "a",
        "click": True,
        "context": {"country": "FR", "user": {"age": 30}, "embedding": [0.5, 2.0], "tags": ["x", "y"]},
        "candidates": [{"id": "b", "price": 2.0}, {"id": "a", "price": 3.5}],
    }
]


def test_nested_json(read):
    ((context, ids, arms, shown, *_),) = read(as_json_lines(NESTED)).plain()
    assert context == ({"user.age": 30}, {"country": "FR", "tags": ("x", "y")}, [0.5, 2])
    assert (ids, shown, arms[1][0]) == (("b", "a"), 1, {"price": 3.5})


def test_a_json_key_may_first_appear_late(read):
    made = [{"arm": "a", "click": 0, "price": float("nan")}] * 1500 + [
        {"arm": "a", "click": 0, "city": "Rome"}
    ] * 9
    assert read(as_json_lines(made))[-1].context[:2] == ({}, {"city": "Rome"})


@pytest.mark.parametrize("depth", [40, 100_000])
@pytest.mark.parametrize(("opening", "closing"), [('{"k":', "}"), ("[", "]")])
def test_deep_json_is_refused(read, depth, opening, closing):
    line = f'{{"arm": "a", "click": 1, "x": {opening * depth}1{closing * depth}}}'
    with pytest.raises(LogError, match=r"line 1: .*limit of 32"):
        read(line)


def test_every_table_format_gives_the_same(read, tmp_path):
    pa, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    made = rows(
        timestamp=lambda row, rng: 1_700_000_000 + rng.randrange(999),
        country=one_of("FR", "DE", None),
        price=lambda row, rng: rng.choice([rng.random(), None]),
        member=one_of(True, False),
    )
    table = pa.Table.from_pylist(made)
    table = table.set_column(3, "timestamp", table["timestamp"].cast(pa.timestamp("s", "Asia/Tokyo")))
    parquet.write_table(table, tmp_path / "flat", row_group_size=70)
    parquet.write_table(pa.Table.from_pylist(NESTED), tmp_path / "nested")
    assert read(tmp_path / "flat").plain() == read(as_csv(made)).plain() == read(as_json_lines(made)).plain()
    assert read(tmp_path / "nested").plain() == read(as_json_lines(NESTED)).plain()
    parquet.write_table(pa.table({"arm": ["a", "b"], "click": [1, 5]}), tmp_path / "bad")
    with pytest.raises(LogError, match="bad, row 2: the click"):
        read(tmp_path / "bad")


@pytest.mark.parametrize("name", ["item_context.csv", "item_context.CSV", "ITEM_CONTEXT.CSV"])
def test_open_bandit(read, write, name):
    write(",item_id,item_feature_0\n0,0,0.5\n1,1,-1.5\n2,2,0.25\n", name)
    header = ",item_id,position,click,propensity_score,user-item_affinity_0,user-item_affinity_1\n"
    first, second = read(header + "0,1,3,1,0.5,0.0,2.0\n1,1,1,0,0.5,0.0,0.0\n")
    assert (first.arms.ids, first.context[:2], first.position) == (("0", "1", "2"), ({}, {}), 2)
    assert first.arms.features(1).numeric == {"item_feature_0": -1.5, "user_item_affinity": 2}
    assert second.arms.features(1).numeric == {"item_feature_0": -1.5}


@pytest.mark.parametrize(
    ("column", "cells", "cost"), [("cost", "-1 0", -1), ("label", "0 1", 0), ("reward", "2.5 0.1", 2.5)]
)
def test_a_column_of_costs(read, column, cells, cost):
    content = f"arm,{column}\n" + "".join(f"a,{cell}\n" for cell in cells.split())
    assert [d.click for d in read(content, click_cost=cost)] == [True, False]
    if cost:
        with pytest.raises(LogError, match="--click-cost"):
            read(content)


@pytest.mark.parametrize(
    ("name", "lists", "tags"),
    [
        ("viewed_ids", [[12.0, 40.0], [7.0, 12.0]], ("12", "40")),
        ("viewed", [[12, 40], [7]], ("12", "40")),
        ("counts", [[12, 40], [7, 12]], None),
        ("viewed_ids", [[12.05, 40], [7, 12]], None),
    ],
)
def test_lists_of_ids_are_told_from_vectors(read, name, lists, tags):
    context = read(as_json_lines({"arm": "a", "click": 0, name: values} for values in lists))[0].context
    assert (context.categorical.get(name), context.vector is None) == (tags, bool(tags))
