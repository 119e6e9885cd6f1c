"""Training on a log of lists."""

import json

import numpy as np
import pytest

from logucb.offline.readers import Log
from logucb.store import entries
from logucb_core import Bandit
from tests.support.commands import logucb
from tests.support.requests import estimates

HEADER = "request_id,position,arm_id,click,bid\n"


def list_rows(count):
    rng = np.random.default_rng(0)
    return [
        f"r{number},{position + 1},{'abc'[arm]},{int(rng.random() < (0.5, 0.1)[position])},{arm + 1}\n"
        for number in range(count)
        for position, arm in enumerate(rng.permutation(3)[:2])
    ]


def test_a_server_learns_the_positions_as_the_library_would(train, server, store, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(HEADER + "".join(list_rows(120)))
    assert train(log)["learned"] == 240
    bandit = Bandit()
    bandit.learn(decision.event() for decision in Log(log))
    assert bandit.position_offsets(2)[1] < -0.5
    expected = bandit.choose({}, list("abc"), np.random.default_rng(0)).scores.click_rate
    assert estimates(server, "abc", {})[:3] == pytest.approx(expected, rel=1e-6)
    ((_, fields),) = store.xrevrange("logucb:v1:{default}:events", count=1)
    assert fields[b"payload"].startswith(entries.VERSION_3)


def test_a_log_that_grew_teaches_only_its_new_placements(train, tmp_path):
    log, rows = tmp_path / "log.csv", list_rows(30)
    for count, learned in (41, 41), (41, 0), (60, 19):
        log.write_text(HEADER + "".join(rows[:count]))
        assert train(log)["learned"] == learned


def test_the_slots_of_one_line_are_rows_of_one_file(train, tmp_path):
    log = tmp_path / "log.json"
    slots = '[{"_label_cost":-1,"_a":[1],"_p":[0.5]},{"_label_cost":0,"_a":[0],"_p":[1]}]'
    log.write_text(f'{{"_multi":[{{"id":"a"}},{{"id":"b"}}],"_slots":{slots}}}\n' * 3)
    result = train(log, log)
    assert (result["learned"], result["clicks"], result["known"]) == (6, 3, 6)


def test_theory_mode_refuses_a_list(store, tmp_path):
    log, config = tmp_path / "log.csv", tmp_path / "theory.toml"
    candidates = json.dumps([{"id": "a", "vector": [0.6, 0]}, {"id": "b", "vector": [0, 0.6]}])
    log.write_text(
        f"list_id\tposition\tarm\tclick\tarms\n1\t1\ta\t0\t{candidates}\n1\t2\tb\t1\t{candidates}\n"
    )
    config.write_text("[models.default]\nbonus='theory'\ndimension=2\nnorm_bound=1\nhorizon=9")
    error = logucb("train", "--redis-url", store.url, "--config", config, log).err
    assert "line 3: theory mode cannot learn from a list" in error
