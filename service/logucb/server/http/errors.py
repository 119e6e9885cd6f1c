"""Refusals and failures as HTTP answers."""

import msgspec
from aiohttp import web
from grpc import StatusCode

from logucb.server.status import status_of
from logucb.wire.json_fields import in_json_terms

JSON_HEADERS = {
    "Content-Type": "application/json",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Server": "logucb",
}
_STATUSES = {
    StatusCode.INVALID_ARGUMENT: 400,
    StatusCode.UNAUTHENTICATED: 401,
    StatusCode.PERMISSION_DENIED: 403,
    StatusCode.NOT_FOUND: 404,
    StatusCode.FAILED_PRECONDITION: 409,
    StatusCode.ALREADY_EXISTS: 409,
    StatusCode.ABORTED: 409,
    StatusCode.RESOURCE_EXHAUSTED: 429,
    StatusCode.UNAVAILABLE: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


class HttpError(Exception):
    """A refusal. `status` is for those that HTTP tells apart more finely than gRPC does."""

    def __init__(
        self, code: StatusCode, message: str, status: int | None = None, headers: dict[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.code, self.status, self.headers = code, status or _STATUSES.get(code, 500), headers or {}

    @staticmethod
    def of(error: Exception) -> "HttpError":
        if isinstance(error, HttpError):
            return error
        code, message = status_of(error)
        return HttpError(code, in_json_terms(message))

    def response(self) -> web.Response:
        message = str(self).encode(errors="backslashreplace").decode()
        error = {"code": self.code.value[0], "status": self.code.name, "message": message}
        headers = JSON_HEADERS | _HEADERS.get(self.status, {}) | self.headers
        return web.Response(
            status=self.status, body=msgspec.json.encode({"error": error}) + b"\n", headers=headers
        )
