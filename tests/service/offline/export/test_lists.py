"""Lists and values, from a server to an export, and from there to replay and train."""

import numpy as np
import pytest

from logucb.offline.readers import Log
from logucb.v1 import bandit_pb2 as pb
from tests.support.commands import logucb
from tests.support.requests import choice, report_batch, select_batch

SECOND = "[models.default]\nreward_window = 1\n"


def bidding(values, **fields):
    return choice((), arm_ids=list("abcd"), arm_values=values, **fields)


def test_each_placement_that_counted_is_a_row(serve, export, close_windows, tmp_path):
    other = [pb.ServedArm(arm_id="d", probability=0.25), pb.ServedArm(arm_id="a")]
    requests = [
        choice("abcd"),
        bidding([1, 2, 0, 0.1], positions=3, excluded_arm_ids=["b"], request_id="once"),
        choice("abcd", positions=3, deferred=True),
        choice("abcd", served_ranking=other, positions=3),
        bidding([1, 2, 3, 1e300]),
        bidding([1, 2, 0, 0.1], positions=3, excluded_arm_ids=["b"], request_id="once"),
    ]
    with serve(SECOND) as server:
        plain, listed, deferred, shadowed, alone, _ = select_batch(server, requests).responses
        report_batch(server, [listed.ranking[1], alone])
        report_batch(server, [deferred.ranking[2]], click=False)
        assert server.counts() == (8, 2)
    close_windows()
    rows = export()
    shown = [plain, *listed.ranking, deferred.ranking[2], *shadowed.ranking[:2], alone]
    assert [row["id"] for row in rows] == [item.id for item in shown]
    assert [row["logucb_export"] for row in rows] == [1] + [3] * 7
    assert [row.get("position") for row in rows] == [None, 0, 1, 2, 2, 0, 1, 0]
    lists = [None, *[listed.id] * 3, deferred.id, *[shadowed.id] * 2, None]
    assert [row.get("list_id") for row in rows] == lists
    assert [index for index, row in enumerate(rows) if row["click"]] == [2, 7]
    for row, item in zip(rows[1:4], listed.ranking, strict=True):
        assert (row["shown"], row["probability"], row["value"]) == (item.arm_id, item.probability, item.value)
        assert ([arm["id"] for arm in row["arms"]], row["values"]) == (list("acd"), [1, 0, 0.1])
    assert [(row["shown"], row["probability"], row["values"]) for row in rows[5:7]] == [
        ("d", 0.25, None),
        ("a", None, None),
    ]
    for row, item in zip(rows[5:7], shadowed.ranking, strict=False):
        assert (row["choice"], row["choice_probability"]) == (item.arm_id, item.probability)
    export("--output", tmp_path / "log.parquet")
    read = list(Log(tmp_path / "log.parquet"))
    assert [decision.placing.list_id for decision in read] == lists
    assert read[-1].placing.values == (1, 2, 3, 1e30)


def test_replay_and_train_take_what_a_server_ranked(serve, store, export, close_windows, tmp_path):
    rng, rates, clicked = np.random.default_rng(0), (0.4, 0.1), []
    with serve(SECOND + "floor = 0.5") as server:
        for _ in range(6):
            requests = [bidding(rng.uniform(1, 6, 4), positions=2) for _ in range(50)]
            shown = [
                pair
                for answer in select_batch(server, requests).responses
                for pair in enumerate(answer.ranking)
            ]
            clicks = [item for position, item in shown if rng.random() < rates[position]]
            report_batch(server, clicks)
            clicked += clicks
    close_windows()
    path = tmp_path / "log.jsonl.gz"
    export("--output", path)
    report = logucb("replay", path, "--json", "--policy", "uniform").data
    assert (report["events"], report["lists"], report["judged_by"]) == (600, 300, "value")
    assert report["logged"]["value"] == pytest.approx(sum(item.value for item in clicked) / 600)
    by_hand = sum(item.value / 4 / item.probability for item in clicked) / 600
    assert report["policies"]["uniform"]["ips"]["value"] == pytest.approx(by_hand)
    train = "train", "--json", "--redis-url", store.url, path
    assert logucb(*train).data["learned"] == 0
    store.flushall()
    assert (logucb(*train).data["learned"], logucb(*train).data["known"]) == (600, 600)
