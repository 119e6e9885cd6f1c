"""Answers a route: its token, admission, JSON in, the RPC, and JSON out."""

from collections.abc import Mapping
from urllib.parse import parse_qs

from aiohttp import web
from google.protobuf.message import Message
from msgspec import Raw

from logucb.server.access import Access
from logucb.server.admission import Admission
from logucb.server.calls import Calls
from logucb.server.conversion import convert, is_large
from logucb.server.http.arms import encode_arms
from logucb.server.http.bodies import Body
from logucb.server.http.errors import JSON_HEADERS, HttpError
from logucb.server.http.routes import Route
from logucb.server.status import status_of
from logucb.v1 import bandit_pb2 as pb
from logucb.wire import json_text
from logucb.wire.json_fields import in_json_terms
from logucb.wire.json_requests import RequestReader, parameter
from logucb.wire.json_responses import response_json
from logucb_core import InputError


class Api:
    """The routes of one worker. They share its room, its tokens and its metrics with gRPC."""

    def __init__(self, calls: Calls, admission: Admission, access: Access) -> None:
        self._calls, self._admission, self._access = calls, admission, access
        self._reader = RequestReader(encode_arms)

    async def answer(
        self, request: web.BaseRequest, route: Route, in_path: Mapping[str, str]
    ) -> web.Response:
        """The answer, or an error that `HttpError.of` can word."""
        if refusal := self._access.refusal(route.grpc_method, request.headers.get("Authorization", "")):
            raise HttpError(*refusal)
        selects, body = route.rpc.selects, Body(self._admission)
        try:
            try:
                # A call takes its place once its body is there, so that slow senders keep nobody out.
                data = await body.receive(request, selects) if route.has_body else b""
                self._admission.enter_http(selects)
            except Exception as error:
                self._calls.count_error(route.rpc, None, HttpError.of(error).code)
                raise
            try:
                answer = await self._call(route, in_path, request.rel_url.raw_query_string, data)
            finally:
                self._admission.leave_http(selects)
        finally:
            body.release()
        return web.Response(body=answer, headers=JSON_HEADERS)

    async def _call(self, route: Route, in_path: Mapping[str, str], query: str, data: bytes) -> bytes:
        faults: dict[int, InputError] = {}

        def parse() -> Message:
            message: Message = self._reader.read(
                route.rpc.request_type, _members(route, in_path, query, data), faults
            )
            return message

        response = await self._calls.answer(route.rpc, convert(parse, long=is_large(len(data))), len(data))
        if isinstance(response, pb.BatchSelectArmResponse):
            for item in response.errors:
                fault = faults.get(item.index)
                item.message = status_of(fault)[1] if fault else in_json_terms(item.message)
        return await convert(lambda: response_json(response), long=is_large(response.ByteSize()))


def _members(route: Route, in_path: Mapping[str, str], query: str, data: bytes) -> dict[str, Raw]:
    """The request's fields, from its path and from its body or its query."""
    kind = route.rpc.request_type.DESCRIPTOR
    if not route.has_body:
        parameters = parse_qs(query, keep_blank_values=True, errors="surrogateescape")
        given = {name: parameter(kind, name, texts) for name, texts in parameters.items()}
    elif query:
        raise InputError(f"{route.method} takes no query; put {query[:80]!r} in the JSON body")
    else:
        given = json_text.members(json_text.document(data), "the body")
    for name, text in in_path.items():
        if name in given:
            raise InputError(f"{name} is given by the path; leave it out of the rest of the request")
        given[name] = parameter(kind, name, [text])
    return given
