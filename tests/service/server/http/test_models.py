"""Managing models over HTTP."""

from logucb.security import Security
from tests.support.commands import dump
from tests.support.http import call
from tests.support.models import wait_for_policy
from tests.support.requests import report, teach

SERVING, ADMIN = "serving-0123456789", "admin-0123456789"
CHANGES = [
    ("POST", "/v1/models", {"model": "ads"}),
    ("PATCH", "/v1/models/ads", {"settings": {"floor": 0.1}}),
    ("POST", "/v1/models/ads/arms/a/reset", {}),
    ("POST", "/v1/models/ads/reset", {"confirm": "ads"}),
    ("DELETE", "/v1/models/ads?confirm=ads"),
]


def test_a_models_life_over_http_is_followed_by_a_grpc_replica(serve):
    with serve(http_port=0) as server, serve() as other:
        body = {"model": "ads", "settings": {"policy": "thompson", "tags": ["idées"]}}
        assert call(server, "/v1/models", body).json == {
            "definition": body | {"stored": True, "declared": False}
        }
        assert call(server, "/v1/models", body).error == (409, "model 'ads' exists already")
        old = teach(other, 20, 2, ["a/b é", "c"], model="ads")[-1]

        answer = call(server, "/v1/models/ads", {"settings": {"policy": None}}, method="PATCH")
        assert answer.json["definition"]["settings"] == {"tags": ["idées"]}
        assert call(server, "/v1/models/ads/settings").json == answer.json
        wait_for_policy(other, "logucb2", "ads")
        misfit = {
            "settings": {"tags": None, "policy": "logucb1", "dimension": 2, "norm_bound": 1, "horizon": 9}
        }
        status, message = call(server, "/v1/models/ads", misfit, method="PATCH").error
        assert (status, "bonus" in message) == (409, True)
        for settings in ('{"floor": 0.1}', [], {"floor": 2}):
            assert call(server, "/v1/models/ads", {"settings": settings}, method="PATCH").status == 400

        assert call(server, "/v1/models/ads/arms/a%2Fb%20%C3%A9/reset", {}).json == {
            "impressions": 20,
            "clicks": 2,
        }
        assert call(server, "/v1/reward", {"id": old.id}).status == 200
        assert call(server, "/v1/models/ads/reset", {}).status == 400
        assert call(server, "/v1/models/ads", method="DELETE").status == 400
        assert other.counts("ads") == (20, 2)
        before = call(server, "/v1/select", {"model": "ads", "arms": [1]}).json["id"]
        assert call(server, "/v1/models/ads/reset", {"confirm": "ads"}).status == 200
        report(other, before)
        assert other.counts("ads") == (0, 0)
        assert call(server, "/v1/models/ads?confirm=ads", method="DELETE").json == {}
        assert call(server, "/v1/reward", {"id": before}).status == 404


def test_only_an_admin_token_changes_anything(serve, store):
    with serve(http_port=0, security=Security(serving_tokens=(SERVING,), admin_tokens=(ADMIN,))) as server:
        before = dump(store)
        for token, expected in ((None, 401), (SERVING, 403), (ADMIN, 200)):
            assert dump(store) == before
            for method, path, *body in CHANGES:
                assert call(server, path, *body, method=method, token=token).status == expected
