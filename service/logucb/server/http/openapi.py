"""The OpenAPI 3.1 document, made from the routes and the contract."""

from typing import Any

from logucb.server.access import needs_admin
from logucb.server.http.routes import HEALTH_PATH, ROUTES, Route
from logucb.wire.json_fields import fields_of
from logucb.wire.json_schemas import Schema, Schemas, comments, description

_ERRORS = {
    400: "Bad JSON, an unknown field or a bad value. The message names it.",
    401: "Tokens are set, and no valid one was sent.",
    403: "The call needs an admin token, or the Host header is not this server's.",
    404: "The model or the decision is unknown.",
    409: "The model's state or the time rules the call out, as when a reward window has closed.",
    429: "The server is overloaded and did nothing. Retry after Retry-After seconds.",
    500: "An internal error. The server's log has the cause.",
    503: "The store is out of reach. Retry, after Retry-After seconds, what is safe to repeat.",
}
_BODY_ERRORS = {
    408: "The body took too long to arrive.",
    413: "The body is too large.",
    415: "The body is not application/json, or is compressed with something other than gzip.",
}
_ERROR = {
    "type": "object",
    "description": "Why a call failed.",
    "required": ["error"],
    "properties": {
        "error": {
            "type": "object",
            "required": ["code", "status", "message"],
            "properties": {
                "code": {"type": "integer", "description": "A gRPC status code, as in a batch's errors."},
                "status": {"type": "string", "description": "That code's name, such as NOT_FOUND."},
                "message": {"type": "string", "description": "What was wrong."},
            },
        }
    },
}
_ERROR_REFERENCE = {"$ref": "#/components/schemas/Error"}


def document() -> dict[str, Any]:
    schemas = Schemas()
    paths: dict[str, dict[str, Any]] = {}
    for route in ROUTES:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schemas)
    return {
        "openapi": "3.1.0",
        "info": {"title": "logucb", "version": "1", "description": comments()["BanditService"]},
        "paths": paths | {HEALTH_PATH: {"get": _health()}},
        "security": [{"token": []}, {}],
        "components": {
            "schemas": schemas.named | {"Error": _ERROR},
            "securitySchemes": {
                "token": {
                    "type": "http",
                    "scheme": "bearer",
                    "description": "Needed if the server has tokens.",
                }
            },
        },
    }


def _operation(route: Route, schemas: Schemas) -> dict[str, Any]:
    method = route.rpc.service.methods_by_name[route.rpc.name]
    request, response = method.input_type, method.output_type
    errors = _ERRORS | (_BODY_ERRORS if route.has_body else {})
    scope = "an admin token" if needs_admin(route.grpc_method) else "a serving or an admin token"
    operation: dict[str, Any] = {
        "operationId": method.name,
        "summary": comments()[f"{route.rpc.service.name}.{method.name}"],
        "description": f"Where tokens are set, it needs {scope}.",
        "parameters": [
            {
                "name": field.name,
                "in": "path" if field.name in route.path_fields else "query",
                "required": field.name in route.path_fields,
                "description": description(request, field),
                "schema": schemas.value(field, request=True),
            }
            for field in fields_of(request)
            if field.name in route.path_fields or not route.has_body
        ],
        "responses": {
            "200": _response(comments()[response.name], schemas.message(response, request=False)),
            **{str(status): _response(errors[status], _ERROR_REFERENCE) for status in sorted(errors)},
        },
    }
    if route.has_body:
        body = schemas.message(request, request=True, without=route.path_fields)
        operation["requestBody"] = {"required": True, "content": {"application/json": {"schema": body}}}
    return operation


def _health() -> dict[str, Any]:
    serving = {"type": "object", "required": ["status"], "properties": {"status": {"const": "SERVING"}}}
    return {
        "operationId": "CheckHealth",
        "summary": "Whether this server takes calls. It says nothing of the store.",
        "security": [],
        "responses": {
            "200": _response("It does.", serving),
            "503": _response("It is stopping.", _ERROR_REFERENCE),
        },
    }


def _response(summary: str, schema: Schema) -> dict[str, Any]:
    return {"description": summary, "content": {"application/json": {"schema": schema}}}
