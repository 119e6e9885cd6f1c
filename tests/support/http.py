"""Calls a server's HTTP port with the standard library's client."""

import http.client
import json
import socket
from typing import NamedTuple
from urllib.parse import urlsplit

_NO_BODY = object()


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body, parse_constant=_not_json)

    @property
    def error(self):
        """The status and the message of a failure."""
        return self.status, self.json["error"]["message"]


def connect(server, tls=None):
    """A connection that `call` can use many times. `tls` is an `ssl.SSLContext`."""
    url = urlsplit(server.http_url)
    if tls:
        return http.client.HTTPSConnection(url.hostname, url.port, timeout=30, context=tls)
    return http.client.HTTPConnection(url.hostname, url.port, timeout=30)


def call(target, path, body=_NO_BODY, *, method=None, headers=None, token=None, tls=None):
    """GET, or POST if there is a body: bytes as they are, and anything else as JSON.

    `target` is a server or a connection. A header that is None is left out.
    """
    is_open = isinstance(target, http.client.HTTPConnection)
    connection = target if is_open else connect(target, tls)
    data = None if body is _NO_BODY else body if isinstance(body, bytes) else json.dumps(body).encode()
    usual = {
        "Content-Type": None if data is None else "application/json",
        "Authorization": token and f"Bearer {token}",
    }
    sent = {name: value for name, value in (usual | (headers or {})).items() if value is not None}
    try:
        connection.request(method or ("GET" if data is None else "POST"), path, data, sent)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())
    finally:
        if not is_open:
            connection.close()


def raw_socket(server):
    """For requests that are sent in parts, or that no client would send."""
    url = urlsplit(server.http_url)
    return socket.create_connection((url.hostname, url.port), timeout=30)


def head(path, *lines):
    """The start of a POST of JSON, up to its body."""
    start = [f"POST {path} HTTP/1.1", "Host: localhost", "Content-Type: application/json"]
    return "\r\n".join([*start, *lines, "", ""]).encode()


def read_answer(connection):
    with http.client.HTTPResponse(connection) as response:
        response.begin()
        return Answer(response.status, response.headers, response.read())


def _not_json(word):
    raise AssertionError(f"the server wrote {word}, which is not JSON")
