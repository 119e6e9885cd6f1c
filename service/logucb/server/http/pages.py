"""Serves the files in static/, with no token: index.html at `/`, and each under /static/."""

import hashlib
from importlib import resources
from pathlib import PurePath
from typing import NamedTuple

from aiohttp import web

# Scripts and styles come from files of this server alone: nothing inline, and no text parsed as HTML.
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
# Python's own table is read from the system, and some systems call JavaScript plain text.
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}


class Page(NamedTuple):
    body: bytes
    headers: dict[str, str]

    @staticmethod
    def of(name: str, body: bytes) -> "Page":
        return Page(
            body,
            {
                "Content-Type": _TYPES[PurePath(name).suffix],
                "Content-Security-Policy": CONTENT_SECURITY_POLICY,
                "X-Content-Type-Options": "nosniff",
                "Referrer-Policy": "no-referrer",
                "Cache-Control": "no-cache",
                "ETag": f'"{hashlib.sha256(body).hexdigest()[:32]}"',
                "Server": "logucb",
            },
        )

    def response(self, request: web.BaseRequest) -> web.Response:
        if self.headers["ETag"] in request.headers.get("If-None-Match", ""):
            return web.Response(status=304, headers=self.headers)
        return web.Response(body=self.body, headers=self.headers)


def static_pages() -> dict[str, Page]:
    """Each page by its path. They are read once, so no request names a file."""
    files = [
        file
        for file in (resources.files(__package__) / "static").iterdir()
        if PurePath(file.name).suffix in _TYPES
    ]
    pages = {f"/static/{file.name}": Page.of(file.name, file.read_bytes()) for file in files}
    return pages | {"/": pages["/static/index.html"]}
