"""SearchArms, GetFeatures and ExplainChoice through a real server."""

import re

import pytest

from logucb import Client
from logucb.client import FailedPreconditionError, InvalidRequestError
from logucb.offline.simulate.shop import Shop
from tests.support.http import call
from tests.support.requests import teach
from tests.support.server import serve_in_thread

PAPER = "[models.paper]\nbonus = 'theory'\ndimension = 2\nnorm_bound = 2\nhorizon = 100\n"


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    with (
        serve_in_thread(tmp_path_factory.mktemp("shop"), http_port=0) as server,
        Client(server.address) as client,
    ):
        traffic = Shop(client, seed=0)
        for _ in range(20):
            traffic.visit(600)
        yield server, client


def test_the_features_and_segments_are_those_of_the_world(shop):
    found = shop[1].get_features()
    effects = {feature.name: feature for feature in found.features}
    assert set(effects) == {"country", "age", "device", "browser", "kind"}
    assert effects["country"].choice_effect > 2 * effects["browser"].choice_effect
    best = {s.value: s.arms[0].arm_id for s in found.segments if s.feature == "country"}
    truth = {"US": "smart-watch", "UK": "rain-jacket", "Italy": "espresso-maker", "Brazil": "sandals"}
    assert (best.keys() == truth.keys(), len(best.items() & truth.items()) >= 3) == (True, True)
    assert (found.typical_context.categorical["country"], found.sample_size) == ("US", 512)


def test_an_explanation_has_the_figures_of_a_dry_run_and_changes_nothing(shop):
    (server, client), context = shop, {"country": "Italy", "age": 30}
    arms = {"espresso-maker": {"kind": "home"}, "sandals": {"kind": "clothes"}, "new": None}
    before = server.counts()
    dry = client.select(context, arms, values={"sandals": 0.5}, dry_run=True, explain=True)
    found = client.explain_choice(context, arms, values={"sandals": 0.5})
    fields = "probability", "click_rate", "bonus", "value"
    expected = {c.arm_id: [getattr(c, name) for name in fields] for c in dry.candidates}
    for candidate in found.candidates:
        assert [getattr(candidate, name) for name in fields] == pytest.approx(expected.pop(candidate.arm_id))
    assert not expected
    assert found.candidates[0].probability > 0.9
    body = {"context": context, "arms": [{"id": "espresso-maker", "features": {"kind": "home"}}]}
    (plain,) = call(server, "/v1/models/default/explain", body).json["candidates"]
    assert (plain["contributions"][0]["name"], plain["contributions"][0]["odds_ratio"] > 1.2) == (
        "country",
        True,
    )
    usual = client.explain_choice(context, max_candidates=2)
    assert (len(usual.candidates), usual.total > 6, server.counts()) == (2, True, before)


def test_arms_are_searched_ordered_and_paged(server):
    with Client(server.address) as client:
        client.upsert_arms([f"Ad-{i:03}" for i in range(250)], values={"Ad-007": 2.5})
        teach(server, 30, 3, ["Ad-100"])
        teach(server, 10, 8, ["unlisted"])
        first = client.search_arms(page_size=3)
        assert [(a.arm_id, a.traffic_share, a.registered) for a in first.arms] == [
            ("Ad-100", 0.75, True),
            ("unlisted", 0.25, False),
            ("Ad-000", 0, True),
        ]
        assert first.arms[0].low < first.arms[0].click_rate < first.arms[0].high
        assert (first.total, first.arms[2].HasField("click_rate")) == (251, False)
        assert client.search_arms(order_by="click_rate").arms[0].arm_id == "unlisted"
        assert client.search_arms("007").arms[0].value == 2.5
        seen, token = [], ""
        for _ in range(3):
            page = client.search_arms("aD-1", order_by="id", page_size=40, page_token=token)
            seen, token = seen + [arm.arm_id for arm in page.arms], page.next_page_token
        assert (seen, token, page.matches) == ([f"Ad-{i}" for i in range(100, 200)], "", 100)
        teach(server, 60, 0, ["Ad-001"])
        assert client.search_arms().arms[0].impressions == 60
        for wrong in ({"order_by": "best"}, {"page_token": "-1"}):
            with pytest.raises(InvalidRequestError, match=next(iter(wrong))):
                client.search_arms(**wrong)


def test_empty_and_theory_models_answer_and_bad_requests_are_named(serve):
    with serve(PAPER) as server, Client(server.address) as client:
        assert (client.search_arms().total, client.get_features().sample_size) == (0, 0)
        with pytest.raises(FailedPreconditionError, match="arms is empty"):
            client.explain_choice({"a": 1})
        assert [c.probability for c in client.explain_choice({"a": 1}, ["x", "y"]).candidates] == [0.5, 0.5]
        client.select([1, 2], ["x"])
        with pytest.raises(InvalidRequestError, match="vector"):
            client.explain_choice([1, 2, 3])
        for arm, vector in {"x": [1, 0], "y": [0, 1]}.items():
            teach(server, 10, 5 * vector[0], {arm: vector}, model="paper")
        assert [f.name for f in client.get_features("paper").features] == ["(vector)"]
        assert client.search_arms(model="paper").total == client.explain_choice(model="paper").total == 2
        assert client.get_overview("paper").total.clicks == 5


def test_the_guides_example_runs(shop, request, capsys):
    page = (request.config.rootpath / "docs/guides/console.md").read_text(encoding="utf-8")
    exec(re.search(r"(?s)```python\n(.*?)```", page)[1].replace("127.0.0.1:50051", shop[0].address))
    assert re.match(r".* clicks\nsmart-watch gets \d+% of the traffic\n.*'country'", capsys.readouterr().out)
