"""Two replicas of the service on each kind of Redis deployment, with TLS and an ACL user."""

import pytest

from logucb import Client
from logucb.client import Query
from tests.support.models import managed, names, status
from tests.support.redis_servers import cluster, sentinel, standalone, wait_until
from tests.support.requests import teach
from tests.support.server import serve_in_thread

# Enough models to land on more than one master of a cluster.
MODELS = ["default", "one", "two", "three"]
TOML = "".join(f"[models.{name}]\ncheckpoint_interval = '50ms'\n" for name in MODELS)


def estimates(client, model):
    answer = client.select({"segment": "s1"}, model=model, explain=True, dry_run=True)
    return [candidate.click_rate for candidate in answer.candidates]


@pytest.mark.parametrize("topology", [standalone, sentinel, cluster])
def test_replicas_share_everything_and_a_new_one_catches_up(tmp_path, topology):
    with topology(tmp_path / "redis", secure=True) as redis:
        settings = {"redis_url": redis.url, "wait_replicas": int(topology is sentinel)}
        with (
            serve_in_thread(tmp_path, TOML, **settings) as first_server,
            serve_in_thread(tmp_path, TOML, **settings) as second_server,
            Client(first_server.address) as first,
            Client(second_server.address) as second,
        ):
            for model in MODELS:
                first.upsert_arms(["a", "b", "c"], model=model)
                repeated = [client.select(model=model, request_id="once") for client in (first, second)]
                assert repeated[0].id == repeated[1].id
            queries = [Query({"segment": f"s{i % 3}"}, model=model) for i in range(30) for model in MODELS]
            decisions = second.select_batch(queries)
            assert all(decision.recorded for decision in decisions)
            clicked = [decision.id for decision in decisions[: 5 * len(MODELS)]]
            assert not any(report.duplicate for report in first.report_batch(clicked))
            assert all(report.duplicate for report in second.report_batch(clicked))
            learned = {model: estimates(first, model) for model in MODELS}
            for model in MODELS:
                assert estimates(second, model) == pytest.approx(learned[model], rel=1e-6)
        with serve_in_thread(tmp_path, TOML, **settings) as server, Client(server.address) as third:
            for model in MODELS:
                assert server.counts(model) == (31, 5)
                assert estimates(third, model) == pytest.approx(learned[model], rel=1e-6)
        for node in redis.nodes:
            assert node.client.acl_log() == [], "the ACL that the docs give must be enough"
        assert sum(node.client.dbsize() > 0 for node in redis.nodes) >= min(2, len(redis.nodes))


@pytest.mark.parametrize("topology", [sentinel, cluster])
def test_models_are_managed_live_on_any_master(tmp_path, topology):
    with topology(tmp_path / "redis", secure=True) as redis:
        settings = {"redis_url": redis.url, "wait_replicas": int(topology is sentinel)}
        with (
            managed(serve_in_thread(tmp_path, **settings)) as first,
            managed(serve_in_thread(tmp_path, **settings)) as second,
        ):
            for model in MODELS[1:]:
                first.client.create_model(model, {"floor": 0.1})
                old = teach(second, 5, 1, model=model)[-1]
                second.client.update_model(model, {"policy": "greedy"})
                assert first.client.reset_arm("a", model=model).impressions == 5
                first.client.reset_model(model, confirm=model)
                second.client.report(old.id)
                assert second.counts(model) == (0, 0)
            second.client.delete_model("one", confirm="one")
            wait_until(lambda: names(first) == ["default", "three", "two"], "the delete")
        with serve_in_thread(tmp_path, **settings) as later:
            assert (names(later), status(later, "two").policy) == (["default", "three", "two"], "greedy")
        assert all(node.client.acl_log() == [] for node in redis.nodes)
