"""Positions, lists and values in tables."""

import json

import pytest

from logucb.offline.readers import Log, LogError
from logucb_core import Declarations

HEADER = "request_id,position,arm_id,click,bid"
ROWS = ["r1,1,a,0,0.5", "r1,2,b,1,2", "r2,1,c,0,1", "r2,2,a,0,0.5"]


def table(rows=ROWS, header=HEADER):
    return "\n".join([header, *rows, ""])


def placed(result):
    return [(d.placing.list_id, d.position, d.arms.ids[d.shown], d.placing.value) for d in result]


EXPECTED = [("r1", 0, "a", 0.5), ("r1", 1, "b", 2), ("r2", 0, "c", 1), ("r2", 1, "a", 0.5)]


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
def test_every_table_format(read, tmp_path, form):
    records = [
        {"request_id": name, "position": at + 1, "arm_id": arm, "click": arm == "b", "bid": float(bid)}
        for name, at, arm, bid in EXPECTED
    ]
    content = table() if form == "csv" else "".join(json.dumps(record) + "\n" for record in records)
    if form == "parquet":
        parquet, content = pytest.importorskip("pyarrow.parquet"), tmp_path / "log"
        parquet.write_table(pytest.importorskip("pyarrow").Table.from_pylist(records), content)
    result = read(content)
    assert placed(result) == EXPECTED
    assert {(d.placing.values, d.arms.named, *map(len, d.context[:2])) for d in result} == {
        ((0.5, 2, 1), None, 0, 0)
    }
    assert "--categorical" in result.notes
    assert "--numeric" in result.notes


def test_columns_by_option_and_positions_from_zero(read):
    content = table(
        ["r1,0,a,0,0.5", "r1,1,b,1,2", "r2,0,c,0,1", "r2,1,a,0,0.5"], "view,place,arm,click,worth"
    )
    options = {"list_column": "view", "position_column": "place", "value_column": "worth"}
    assert placed(read(content, **options)) == EXPECTED
    assert [d.position for d in read(table(), first_position=0)] == [1, 2, 1, 2]
    for name in options:
        with pytest.raises(LogError, match=f"--{name.replace('_', '-')} is 'typo'"):
            read(content, **options | {name: "typo"})
    with pytest.raises(LogError, match="two roles"):
        read(content, position_column="place", value_column="place")


def test_the_old_reading_by_option_or_by_declaration(read, write):
    log = Log(write(table()))
    log.declare(Declarations(categorical=["position"], numeric=["bid"]))
    for result in (list(log), read(table(), categorical=["position"], numeric=["bid"])):
        assert [d.placing for d in result] == [(0, None, None, None, None)] * 4
        assert result[1].context[:2] == ({"bid": 2}, {"position": "2"})


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("position", "top side top"),
        ("position", "1 2 700"),
        ("position", "2 3 3"),
        ("rank", "1 2 3"),
        ("value", "-1 2 3"),
    ],
)
def test_a_column_that_does_not_fit_its_name_stays_a_feature(read, name, cells):
    result = read(
        table(
            [f"{arm},0,{cell}" for arm, cell in zip("abc", cells.split(), strict=True)], f"arm,click,{name}"
        )
    )
    assert all(d.placing == (0, None, None, None, None) for d in result)
    assert name in {*result[0].context.numeric, *result[0].context.categorical}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,1.5,a,0,1", "'position' is '1.5'"),
        ("x,4,a,0,1", "3 candidates has no such position"),
        ("x,1,a,0,-1", "'bid' is -1"),
        ("x,1,a,0,inf", "'bid' is 'inf'"),
        ("0r1,1,b,0,1", "'0r1' came before with the arm 'a'"),
    ],
)
def test_a_stray_fault_is_a_bad_row(read, row, message):
    content = table([f"{copy}{line}" for copy in range(20) for line in ROWS] + [row])
    with pytest.raises(LogError, match=f"line 82: .*{message}"):
        read(content)
    assert len(read(content, skip_bad_rows=True)) == 80


@pytest.mark.parametrize("name", ["request_id", "impression_id"])
def test_scattered_lists_are_gathered_and_repeats_merge_by_placement(write, name):
    rows = [ROWS[0], ROWS[2], "r1,2,b,0,2", "r3,1,a,0,0.5", ROWS[3], ROWS[1]]
    log = Log(write(table(rows, HEADER.replace("request_id", name))))
    found = [(d.placing.list_id, d.position, d.click, log.line) for d in log]
    assert found == [
        ("r3", 0, False, 5),
        ("r2", 0, False, 3),
        ("r2", 1, False, 6),
        ("r1", 0, False, 2),
        ("r1", 1, True, 4),
    ]
    assert log.merged == 1


def test_without_an_id_a_list_is_consecutive_rows_of_one_request(read):
    rows = ["0,FR,1,a", "0,FR,2,b", "0,FR,1,c", "0,DE,2,a", "9,DE,3,b", "9,DE,1,a"]
    result = read(table([f"170000000{row},0" for row in rows], "timestamp,country,position,arm,click"))
    assert [d.placing.list_id for d in result] == [0, 0, 1, 2, 3, 3]


def test_a_value_that_varies_is_earned_and_does_not_give_away_the_shown_arm(read):
    result = read(table(["a,1,1", "b,0,5", "a,0,3", "a,1,"], "arm,click,bid"))
    assert [(d.placing.value, d.placing.values) for d in result] == [
        (value, (2, 5)) for value in (1, 5, 3, 2)
    ]


def test_a_value_known_only_after_a_click_is_never_ranked_by(read):
    content = table(["a,1,8", "b,0,0", "b,1,2", "a,0,"], "arm,click,value")
    assert {d.placing.value for d in read(content)} == {None}
    result = read(content, value_column="value")
    assert [(d.placing.value, d.placing.values) for d in result if d.click] == [(8, None), (2, None)]


def test_values_in_the_candidates_and_in_a_table_of_arms(read, write):
    line = json.dumps(
        {"arm": "b", "click": 1, "candidates": [{"id": "a"}, {"id": "b", "bid": 3}, {"id": "c"}]}
    )
    (found,) = read(line, arm_features=write("id,bid\na,0.5\nb,9\n", "arms"))
    assert (found.placing.values, found.placing.value, found.arms.named) == ((0.5, 3, 1), 3, None)
    (kept,) = read(line, numeric=["bid"])
    assert (kept.placing.values, kept.arms.features(1).numeric) == (None, {"bid": 3})
    with pytest.raises(LogError, match="'bid' is -3"):
        read(line.replace("3", "-3"))
    with pytest.raises(LogError, match="'price', which no candidate has"):
        read(line, value_column="price")


def test_candidates_values_may_be_written_as_text(read):
    candidates = [{"id": "a", "bid": "0.40"}, {"id": "b", "bid": ""}, {"id": "c", "value": "high"}]
    (decision,) = read(json.dumps({"arm": "a", "click": 1, "candidates": candidates}) + "\n")
    assert decision.placing.values == (0.4, 1, 1)
    assert [decision.arms.features(i).categorical for i in range(3)] == [{}, {}, {"value": "high"}]


@pytest.mark.parametrize("gap", ["", "NaN", "NULL"])
def test_a_gap_in_a_column_of_values_takes_the_arms_mean_and_is_noted(read, gap):
    result = read(table(["a,1,1", "b,0,5", "a,0,3", f"a,1,{gap}"], "arm,click,bid"))
    assert result[-1].placing.value == 2
    assert "1 row with no 'bid'" in result.notes


def with_bid(bid):
    return json.dumps(
        {"arm": "a", "click": 1, "candidates": [{"id": "a", "bid": 3}, {"id": "b", "bid": bid}]}
    )


@pytest.mark.parametrize("gap", ["", None, "NaN", float("nan")])
def test_a_gap_in_a_candidates_value_is_noted(read, gap):
    result = read(with_bid(gap))
    assert result[0].placing.values == (3, 1)
    assert "a candidate's 'bid' is empty or NaN" in result.notes


@pytest.mark.parametrize(
    ("bid", "cause"), [(-1, "is -1"), ("inf", "finite"), ("-Infinity", "finite"), (float("inf"), "finite")]
)
def test_a_candidates_value_is_finite_and_not_negative(read, bid, cause):
    with pytest.raises(LogError, match=f"line 2: .*{cause}"):
        read(f"{with_bid(1)}\n{with_bid(bid)}\n")


def test_a_column_that_is_passed_over_as_the_value_is_noted(read):
    result = read(table([*ROWS, "r3,1,b,0,-2"]))
    assert {decision.placing.value for decision in result} == {None}
    assert "'bid' is not read as what a click is worth" in result.notes


def test_a_first_position_needs_a_column_of_positions(read):
    with pytest.raises(LogError, match=r"log: --first-position was given"):
        read("arm,click\na,1\n", first_position=1)
