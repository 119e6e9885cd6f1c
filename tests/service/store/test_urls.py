import traceback

import pytest

from logucb.errors import UserError
from logucb.store.urls import parse, redact


@pytest.mark.parametrize(
    ("url", "topology", "nodes", "name", "db"),
    [
        ("redis://db", "standalone", [("db", 6379)], "", 0),
        (" VALKEY://db:7000/3\n", "standalone", [("db", 7000)], "", 3),
        ("rediss://[::1]:7000/?db=2", "standalone", [("::1", 7000)], "", 2),
        ("unix:///run/a%20b.sock?db=1", "unix", [], "/run/a b.sock", 1),
        ("redis+sentinel://a,b:1/main/4", "sentinel", [("a", 26379), ("b", 1)], "main", 4),
        ("rediss+cluster://a:1,[::1]:2", "cluster", [("a", 1), ("::1", 2)], "", 0),
    ],
)
def test_forms(url, topology, nodes, name, db):
    location = parse(url)
    assert (location.topology, location.nodes, location.name, location.db) == (topology, nodes, name, db)
    assert bool(location.tls) == url.startswith("rediss")


def test_credentials_are_decoded_and_kept_out_of_the_repr():
    location = parse("redis+sentinel://app:p%2Fw+d@x@a/main?sentinel_password=other%26one")
    assert location.login == {"username": "app", "password": "p/w+d@x"}
    assert location.sentinel_login == {"username": None, "password": "other&one"}
    assert "p/w" not in repr(location)
    assert "other" not in repr(location)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("app:hunter2@db:6379", "write it as"),
        ("http://app:hunter2@db", "write it as"),
        ("redis://app:hunter2@db:port", "malformed"),
        ("redis://app:hunter2/x@db", "percent-encode"),
        ("redis://app:hunter2?x@db", "percent-encode"),
        ("redis://app:1#hunter2@/db", "malformed"),
        ("redis://app:12?hunter2@db", "unknown option"),
        ("redis://db?password=x@hunter2&retry=3", "unknown option"),
        ("redis://:hunter2@db?ssl_ca_certs=ca.pem", "unknown option"),
        ("redis://:hunter2@a,b", "several hosts"),
        ("redis+sentinel://a?sentinel_password=hunter2", "no master"),
        ("redis+cluster://:hunter2@a/1", "only 0"),
        ("unix://", "no socket"),
        ("rediss://:hunter2@db?ssl_ca_certs=/missing.pem", "ssl_ca_certs cannot be loaded"),
        ("rediss://db?ssl_keyfile=/missing.pem&ssl_password=hunter2", "ssl_keyfile cannot be loaded"),
    ],
)
def test_a_bad_url_names_the_cause_and_no_secret(url, cause):
    with pytest.raises(UserError, match=cause) as caught:
        parse(url)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_redact_keeps_what_is_no_secret():
    assert redact("redis+cluster://a:1,b:2") == "redis+cluster://a:1,b:2"
    assert redact("redis://app:hunter2@db/1") == "redis://***@db/1"
