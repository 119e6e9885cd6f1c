"""What keeps other sites' pages out, and the server's own pages."""

from types import SimpleNamespace

import pytest

from logucb.config import ServerConfig, load_config
from logucb.config.values import ConfigError
from logucb.server.http.browsers import BrowserRules
from logucb.server.http.errors import HttpError
from tests.support.http import call

CHOICE = {"arms": ["a"]}
SHOP = "https://shop.example.com"


def preflight(server, origin):
    headers = {"Origin": origin, "Access-Control-Request-Method": "POST"}
    return call(server, "/v1/select", method="OPTIONS", headers=headers)


def cors_headers(answer):
    return {name: value for name, value in answer.headers.items() if name.startswith("Access-Control")}


@pytest.mark.parametrize(
    "kind",
    [
        None,
        "text/plain",
        "text/plain; application/json",
        "application/x-www-form-urlencoded",
        "multipart/form-data",
        "application/json; charset=latin-1",
    ],
)
def test_another_content_type_is_refused(shared, kind):
    before = shared.counts()
    status, message = call(shared, "/v1/select", CHOICE, headers={"Content-Type": kind}).error
    assert (status, "send application/json" in message, shared.counts()) == (415, True, before)


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST.:1", "127.0.0.1:8080", "[::1]:8080", "[::1]"])
def test_loopback_names_are_answered(shared, host):
    assert call(shared, "/v1/models", headers={"Host": host}).status == 200


@pytest.mark.parametrize(
    "host", ["other.example", "localhost.example:80", "127.0.0.1.example", "192.0.2.1", ""]
)
def test_a_foreign_host_gets_nothing_but_the_health_check(shared, host):
    headers = {"Host": host}
    assert call(shared, "/v1/select", CHOICE, headers=headers).status == 403
    for path in ("/", "/openapi.json", "/v1/models"):
        status, message = call(shared, path, headers=headers).error
        assert (status, "--http-hosts" in message) == (403, True)
    assert call(shared, "/healthz", headers=headers).json == {"status": "SERVING"}


def test_beyond_loopback_the_host_is_checked_only_if_names_are_given():
    request = SimpleNamespace(headers={"Host": "other.example"})
    BrowserRules(ServerConfig(host="0.0.0.0")).check_host(request)
    with pytest.raises(HttpError, match=r"other\.example"):
        BrowserRules(ServerConfig(host="0.0.0.0", http_hosts=("logucb",))).check_host(request)


def test_there_is_no_cors_by_default(shared):
    refused, answer = preflight(shared, SHOP), call(shared, "/v1/models", headers={"Origin": SHOP})
    assert (refused.status, cors_headers(refused), cors_headers(answer)) == (403, {}, {})


def test_configured_hosts_and_origins_are_let_in(serve):
    with serve(
        f'[server]\ncors_origins = ["{SHOP}:443/"]', http_port=0, http_hosts="Ads.example, b"
    ) as server:
        assert call(server, "/v1/models", headers={"Host": "ads.example:443"}).status == 200
        assert call(server, "/v1/models", headers={"Host": "x.ads.example"}).status == 403
        allowed = cors_headers(preflight(server, SHOP))
        assert allowed["Access-Control-Allow-Origin"] == SHOP
        assert "POST" in allowed["Access-Control-Allow-Methods"]
        assert "Authorization, Content-Type" in allowed["Access-Control-Allow-Headers"]
        for body in (CHOICE, b"{"):
            headers = call(server, "/v1/select", body, headers={"Origin": SHOP}).headers
            assert (headers["Access-Control-Allow-Origin"], headers["Vary"]) == (SHOP, "Origin")
        for origin in (f"{SHOP}.other.example", "http://shop.example.com", "null"):
            assert preflight(server, origin).status == 403
            assert not cors_headers(call(server, "/v1/models", headers={"Origin": origin}))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("cors_origins", "shop.example.com"),
        ("cors_origins", f"{SHOP}/cart"),
        ("http_hosts", "ads.example:8080"),
        ("http_port", "on"),
    ],
)
def test_a_setting_that_could_never_work_is_refused(name, value):
    with pytest.raises(ConfigError, match=name.replace("_", "[_-]")):
        load_config(None, {name: value}, environment={})


def test_the_page_has_a_strict_policy_and_is_sent_once(shared):
    page = call(shared, "/")
    assert (page.status, page.headers["Content-Type"]) == (200, "text/html; charset=utf-8")
    policy = page.headers["Content-Security-Policy"]
    assert all(part in policy for part in ("default-src 'none'", "frame-ancestors 'none'"))
    assert not any(part in policy for part in ("unsafe", "*", "http"))
    assert call(shared, "/", headers={"If-None-Match": page.headers["ETag"]}).status == 304
    assert call(shared, "/", method="HEAD")[::2] == (200, b"")
