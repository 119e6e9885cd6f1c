"""Sends each HTTP request to a route, a page or the health check."""

import msgspec
from aiohttp import web
from grpc import StatusCode

from logucb.engine.errors import quoted
from logucb.server.http import openapi, routes
from logucb.server.http.api import Api
from logucb.server.http.browsers import BrowserRules
from logucb.server.http.errors import JSON_HEADERS, HttpError
from logucb.server.http.pages import Page, static_pages


class Site:
    def __init__(self, api: Api, browsers: BrowserRules) -> None:
        self._api, self._browsers = api, browsers
        described = msgspec.json.format(msgspec.json.encode(openapi.document())) + b"\n"
        self._pages = static_pages() | {routes.OPENAPI_PATH: Page.of(routes.OPENAPI_PATH, described)}
        self.draining = False

    async def respond(self, request: web.BaseRequest) -> web.Response:
        try:
            response = await self._dispatch(request)
        except Exception as error:
            response = HttpError.of(error).response()
        self._browsers.add_cors(request, response)
        return response

    async def _dispatch(self, request: web.BaseRequest) -> web.Response:
        # aiohttp leaves the body out of an answer to HEAD.
        method, path = "GET" if request.method == "HEAD" else request.method, request.rel_url.raw_path
        # A load balancer's check has no token, and whatever Host the balancer likes.
        if path == routes.HEALTH_PATH and method == "GET":
            if self.draining:
                raise HttpError(StatusCode.UNAVAILABLE, "the server is stopping")
            return web.Response(body=b'{"status":"SERVING"}\n', headers=JSON_HEADERS)
        self._browsers.check_host(request)
        if found := routes.find(method, path):
            return await self._api.answer(request, *found)
        if method == "GET" and path in self._pages:
            return self._pages[path].response(request)
        methods = ["GET"] if path in self._pages or path == routes.HEALTH_PATH else routes.methods_of(path)
        if not methods:
            raise HttpError(
                StatusCode.NOT_FOUND, f"{quoted(path)} is no route; {routes.OPENAPI_PATH} lists them"
            )
        allowed = ", ".join([*methods, *(["HEAD"] if "GET" in methods else []), "OPTIONS"])
        if method == "OPTIONS":
            return self._browsers.preflight(request, allowed)
        message = f"{quoted(path)} takes {' or '.join(methods)}, not {request.method}"
        raise HttpError(StatusCode.UNIMPLEMENTED, message, 405, {"Allow": allowed})
