import io
import json

import numpy as np
import pytest

from logucb.offline.readers import Log, LogError
from logucb.readers.export import ExportRecord, to_json_line
from logucb.readers.export_parquet import write_parquet
from logucb_core import Arms, Features

# Every later release must read this line as it stands.
VERSION_1 = (
    '{"logucb_export":1,"model":"ads","id":"d1","time":1700000000.25,'
    '"context":{"numeric":{"price":0.1},"categorical":{"zip":"01"},"vector":[0.5]},'
    '"arms":[{"id":"a","categorical":{"colour":"é"}},{"id":" 7.0"}],"shown":" 7.0","probability":null,'
    '"click":true,"weight":10.0,"choice":"a","choice_probability":0.995}\n'
)
CONTEXT = Features.of({"price": 0.1, "zip": "01", "v": [0.5]})
SHADOWED = ExportRecord(
    "ads",
    "d1",
    1700000000.25,
    CONTEXT,
    Arms.of({"a": {"colour": "é"}, " 7.0": None}),
    1,
    None,
    True,
    10,
    0,
    0.995,
)
DENSE = ExportRecord(
    "ads", "d2", 5.0, Features(), Arms.of(np.random.default_rng(0).normal(size=(3, 4))), 2, 1 / 3, False
)


def as_json_lines(records):
    return b"".join(map(to_json_line, records))


def as_parquet(records):
    pytest.importorskip("pyarrow")
    out = io.BytesIO()
    assert write_parquet(out, iter(records)) == len(records)
    return out.getvalue()


def test_version_1_is_written_and_read(read):
    assert to_json_line(SHADOWED).decode() == VERSION_1
    context = {"price": 0.1}, {"zip": "01"}, [0.5]
    arms = [({}, {"colour": "é"}, None), ({}, {}, None)]
    assert read(VERSION_1).plain() == [(context, ("a", " 7.0"), arms, 1, True, None, 1700000000.25, 10)]


def test_parquet_has_a_column_for_each_key_of_the_json():
    (row,) = pytest.importorskip("pyarrow.parquet").read_table(io.BytesIO(as_parquet([SHADOWED]))).to_pylist()
    assert row | {name: json.loads(row[name]) for name in ("context", "arms")} == json.loads(VERSION_1)


@pytest.mark.parametrize("serialise", [as_json_lines, as_parquet])
def test_round_trip_is_exact(read, write, serialise):
    path = write(serialise([SHADOWED, DENSE, DENSE._replace(id="d3")]), "export")
    result = read(path)
    assert result.plain()[:1] == read(VERSION_1).plain()
    assert np.array_equal(result[1].arms.vectors, DENSE.arms.vectors)
    assert result[1][2:] == (2, False, 1 / 3, 5.0, 1.0)
    assert result[1].arms is result[2].arms
    log = Log(path)
    assert [(log.decision_id, log.line) for _ in log] == [("d1", 1), ("d2", 2), ("d3", 3)]


@pytest.mark.parametrize("newer", [VERSION_1.replace(":1,", ":4,", 1), '{"logucb_export":4,"time":[]}\n'])
def test_a_newer_version_is_refused_and_never_skipped(read, newer):
    with pytest.raises(LogError, match=r"line 2: .*version 4.*upgrade"):
        read(VERSION_1 + newer, skip_bad_rows=True)


def test_a_newer_parquet_version_is_refused(read, tmp_path):
    pa, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    parquet.write_table(pa.table({"logucb_export": [4]}), tmp_path / "export")
    with pytest.raises(LogError, match=r"version 4.*upgrade"):
        read(tmp_path / "export")


def test_models_are_not_mixed(read):
    content = as_json_lines([SHADOWED, DENSE._replace(model="news")])
    with pytest.raises(LogError, match="--log-model"):
        read(content)
    result = read(content, log_model="news")
    assert ([d.shown for d in result], result.skipped) == ([2], {"another model": 1})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"shown":" 7.0"', '"shown":"z"'),
        ("null", "0"),
        ("10.0", "-1"),
        ("[0.5]", "[1e99]"),
        ('"id":"a"', '"id":""'),
        ("}\n", ""),
    ],
)
def test_bad_records(read, old, new):
    content = VERSION_1 + VERSION_1.replace(old, new)
    with pytest.raises(LogError, match="line 2: "):
        read(content)
    assert read(content, skip_bad_rows=True).skipped.total() == 1


@pytest.mark.parametrize("serialise", [as_json_lines, as_parquet])
def test_only_a_record_with_tags_has_version_2(read, serialise):
    tagged = {"likes": ["jazz", "golf"], "v": [0.5]}
    records = [
        SHADOWED,
        SHADOWED._replace(id="d2", context=Features.of(tagged)),
        SHADOWED._replace(id="d3", arms=Arms.of({"a": tagged, "b": [1.0]})),
    ]
    assert [json.loads(to_json_line(record))["logucb_export"] for record in records] == [1, 2, 2]
    _, second, third = read(serialise(records))
    assert second.context.categorical == third.arms.features(0).categorical == {"likes": ("golf", "jazz")}


LISTED = [DENSE._replace(id=f"p{at}", shown=at).at(at, "p0", [0.5, 2, 0]) for at in range(2)]


@pytest.mark.parametrize("form", [as_json_lines, as_parquet])
def test_lists_and_values_come_back(read, form, monkeypatch):
    # The first record that needs the further columns then comes after a row group was written.
    monkeypatch.setattr("logucb.offline.export.writers._ROW_GROUP_BYTES", 1)
    result = read(form([SHADOWED, *LISTED, DENSE]))
    assert [d.placing[:4] for d in result] == [
        (0, None, None, None),
        (0, "p0", 0.5, (0.5, 2, 0)),
        (1, "p0", 2, (0.5, 2, 0)),
        (0, None, None, None),
    ]


def test_only_lists_and_values_take_version_3_and_its_columns():
    parquet = pytest.importorskip("pyarrow.parquet")
    plain, mixed = (parquet.read_table(io.BytesIO(as_parquet(rows))) for rows in ([DENSE], [DENSE, *LISTED]))
    assert plain.column_names == list(json.loads(VERSION_1))
    assert mixed.column_names == list(json.loads(to_json_line(LISTED[0])))
    assert (mixed["logucb_export"].to_pylist(), len(LISTED[0])) == ([1, 3, 3], 11)


@pytest.mark.parametrize(
    "change", [{"position": 3}, {"position": None}, {"values": [1]}, {"values": [1, -1, 1]}]
)
def test_a_bad_position_or_value_is_a_bad_row(read, change):
    with pytest.raises(LogError, match=f"line 1: .*{next(iter(change))}"):
        read(json.dumps(json.loads(to_json_line(LISTED[0])) | change))
