"""`logucb status`, from a service and from its store."""

import pytest

from logucb.v1 import bandit_pb2 as pb
from tests.support.commands import dump, logucb
from tests.support.redis_servers import free_port
from tests.support.requests import choice, report_batch, select_batch, teach
from tests.support.server import serve_in_thread

PAPER = "[models.paper]\nbonus = 'theory'\ndimension = 1\nnorm_bound = 2\nhorizon = 100\n"


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("CONFIG", "DATA_DIR", "REDIS_URL", "ADDRESS"):
        monkeypatch.delenv(f"LOGUCB_{name}", raising=False)
    monkeypatch.setenv("LOGUCB_PORT", str(free_port()))


def test_the_store_says_what_the_service_says(store, serve):
    with serve(PAPER) as server:
        teach(server, 50, 10, ["good", "bad"])
        served = pb.ServedArm(arm_id="bad", probability=0.5)
        answers = select_batch(server, [choice(["good", "bad"], served=served)] * 40).responses
        report_batch(server, answers[:1])
        teach(server, 5, 1, {"x": [1]}, model="paper")
        live = logucb("status", "--json", "--address", server.address).data["models"]
        text = logucb("status", "--address", server.address, "--top", 1).out
    default = live["default"]
    assert (default["impressions"], default["clicks"], default["shadow"]["evaluated"]) == (90, 11, 40)
    assert [(arm["arm_id"], arm["clicks"]) for arm in default["top_arms"]] == [("good", 10), ("bad", 1)]
    assert all(arm["low"] < arm["click_rate"] < arm["high"] for arm in default["top_arms"])
    assert default["decision_log"]["held"] == 90
    for words in ("90 impressions, 11 clicks (12.2%)", "\n  good ", "0 dropped", "another system", "lift"):
        assert words in text
    assert "\n  bad " not in text

    before = dump(store)
    stored = logucb("status", "--json", "--redis-url", store.url).data["models"]
    assert dump(store) == before
    assert [(name, model["configured"]) for name, model in stored.items()] == [
        ("default", True),
        ("paper", False),
    ]
    for name, model in stored.items():
        for field in ("impressions", "clicks", "bonus", "constraints_held", "guarantee_note"):
            assert model[field] == live[name][field]
        for field in ("clicks", "click_rate", "low", "high"):
            assert model["top_arms"][0][field] == pytest.approx(live[name]["top_arms"][0][field], rel=1e-6)
    assert stored["default"]["shadow"] == default["shadow"]


def test_users_text_cannot_steer_the_terminal(server):
    name = "\x1b[2J\nred\u202e"
    teach(server, 3, 1, [name])
    text = logucb("status", "--address", server.address).out
    assert r"\x1b[2J\nred\u202e" in text
    assert text.replace("\n", "").isprintable()
    result = logucb("status", "--json", "--address", server.address)
    assert result.out.isascii()
    assert result.data["models"]["default"]["top_arms"][0]["arm_id"] == name


def test_with_no_flags_it_finds_a_plain_service(tmp_path, monkeypatch):
    assert "give --address, --data-dir or --redis-url" in logucb("status").err
    with serve_in_thread(tmp_path, data_dir=tmp_path / "logucb-data") as server:
        teach(server, 7, 2)
        assert "since the checkpoint" in logucb("status").out
        (tmp_path / "other").mkdir()
        with monkeypatch.context() as patch:
            patch.chdir(tmp_path / "other")
            patch.setenv("LOGUCB_PORT", server.address.rpartition(":")[2])
            assert "on the replica that answered" in logucb("status").out
    assert "7 impressions, 2 clicks" in logucb("status").out
    assert "holds no logucb data" in logucb("status", "--data-dir", "typo").err
    assert not (tmp_path / "typo").exists()


def test_a_damaged_model_does_not_hide_the_others(store):
    store.set("logucb:v1:{broken}:checkpoint", "nonsense")
    result = logucb("status", "--redis-url", store.url)
    assert result.code == 1
    assert "corrupt" in result.out
    assert "default: logucb2" in result.out
    assert logucb("status", "--redis-url", store.url, "--model", "default").code == 0
    assert "did you mean broken?" in logucb("status", "--redis-url", store.url, "--model", "borken").err
