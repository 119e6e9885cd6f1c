"""Applies a `Security` to a server: TLS on its ports, and a check of each call's token."""

from __future__ import annotations

import hashlib
import logging
import os
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, NoReturn

import grpc

from logucb.errors import UserError
from logucb.logs import conceal
from logucb.security import Certificates, Security

_log = logging.getLogger(__name__)

_OPEN_PREFIX = "/grpc.health.v1.Health/"
# A method that is not listed needs an admin token, so that a new one starts closed.
_SERVING_METHODS = frozenset(
    {
        "/logucb.v1.BanditService/SelectArm",
        "/logucb.v1.BanditService/ReportReward",
        "/logucb.v1.BanditService/BatchSelectArm",
        "/logucb.v1.BanditService/BatchReportReward",
        "/logucb.v1.BanditService/StreamBatches",
        "/logucb.v1.BanditService/GetModel",
        "/logucb.v1.BanditService/ListModels",
        "/logucb.v1.BanditService/ListArms",
        "/logucb.v1.InsightService/GetOverview",
        "/logucb.v1.InsightService/SearchArms",
        "/logucb.v1.InsightService/GetFeatures",
        "/logucb.v1.InsightService/ExplainChoice",
        "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
        "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
    }
)

_UNKNOWN = grpc.StatusCode.UNAUTHENTICATED, "authorization: no valid bearer token was sent"
_DENIED = grpc.StatusCode.PERMISSION_DENIED, "authorization: this call needs an admin token"


def needs_admin(method: str) -> bool:
    """Whether a serving token is too little for the method with this full gRPC name."""
    return method not in _SERVING_METHODS


class Access:
    """One server's certificates and tokens, which can be replaced while it runs."""

    def __init__(self, security: Security) -> None:
        self._tokens = _TokenCheck()
        self.interceptors: list[grpc.aio.ServerInterceptor] = []
        """What checks tokens. Without tokens there is nothing, and calls pay nothing."""
        if security.serving_tokens or security.admin_tokens:
            self.interceptors.append(self._tokens)
        self._security = security
        self._applied = self._current = self._given_to_grpc = security.certificates
        self._renewing = threading.Lock()
        self._seen: list[tuple[int, int]] | None = None
        self.update(security)

    def update(self, security: Security) -> None:
        """Use these tokens from the next call on, and these certificates from the next connection on."""
        conceal(*security.serving_tokens, *security.admin_tokens)
        self._tokens.admit(security.serving_tokens, security.admin_tokens)
        self._security = security

    def refusal(self, method: str, authorization: str) -> tuple[grpc.StatusCode, str] | None:
        """Why a call with this Authorization header may not use a gRPC method, or None if it may."""
        return self._tokens.refusal(method, authorization) if self.interceptors else None

    def certificates(self) -> Certificates | None:
        """What a new connection is to use. It is the same object until it is renewed."""
        with self._renewing:
            security = self._security
            if security.certificates != self._applied:
                self._applied = self._current = security.certificates
            # The files are followed too, so that a renewed certificate needs no signal.
            paths = [path for path in (security.tls_cert, security.tls_key, security.tls_client_ca) if path]
            if paths and (versions := _versions(paths)) != self._seen:
                self._seen = versions
                try:
                    self._current = security.read_certificates()
                except UserError as error:
                    _log.warning("keeping the last good TLS certificate", extra={"error": str(error)})
            return self._current

    def add_port(self, server: grpc.aio.Server, address: str) -> int:
        """Listen on the address, with TLS if it is set up, and return the port."""
        security = self._security
        if security.certificates is None:
            return server.add_insecure_port(address)
        credentials = grpc.dynamic_ssl_server_credentials(
            _configuration(security.certificates), self._renewed, security.tls_client_ca is not None
        )
        return server.add_secure_port(address, credentials)

    def _renewed(self) -> Any:
        """A new configuration, or None to keep the last. gRPC asks before each handshake."""
        certificates = self.certificates()
        if certificates is None or certificates is self._given_to_grpc:
            return None
        self._given_to_grpc = certificates
        return _configuration(certificates)


def _configuration(certificates: Certificates) -> grpc.ServerCertificateConfiguration:
    pair, authority = certificates
    return grpc.ssl_server_certificate_configuration([pair], authority)


class _TokenCheck(grpc.aio.ServerInterceptor):
    """Decides from a call's headers, before its message is parsed, and adds no layer to an admitted call."""

    def __init__(self) -> None:
        self._is_admin: dict[bytes, bool] = {}
        self._handlers = {status: _refusal(*status) for status in (_UNKNOWN, _DENIED)}

    def admit(self, serving: tuple[str, ...], admin: tuple[str, ...]) -> None:
        # Tokens are looked up by digest, so the time of a lookup tells nothing about them.
        self._is_admin = {_digest(token): token in admin for token in serving + admin}

    def refusal(self, method: str, authorization: str) -> tuple[grpc.StatusCode, str] | None:
        is_admin = (
            self._is_admin.get(_digest(authorization[7:].strip())) if _is_bearer(authorization) else None
        )
        if is_admin is None:
            return _UNKNOWN
        return _DENIED if needs_admin(method) and not is_admin else None

    async def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Awaitable[Any]],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        method, authorization = handler_call_details.method, ""
        for key, value in handler_call_details.invocation_metadata or ():
            if key == "authorization" and isinstance(value, str) and _is_bearer(value):
                authorization = value
                break
        if method.startswith(_OPEN_PREFIX) or not (status := self.refusal(method, authorization)):
            return await continuation(handler_call_details)
        return self._handlers[status]


def _is_bearer(authorization: str) -> bool:
    return authorization[:7].lower() == "bearer "


def _refusal(code: grpc.StatusCode, message: str) -> grpc.RpcMethodHandler[Any, Any]:
    async def refuse(requests: object, context: grpc.aio.ServicerContext[Any, Any]) -> NoReturn:
        await context.abort(code, message)

    # This kind of handler reads no message, and its status ends a call of any kind.
    return grpc.stream_unary_rpc_method_handler(refuse)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="backslashreplace")).digest()


def _versions(paths: list[Path]) -> list[tuple[int, int]]:
    try:
        return [(status.st_ino, status.st_mtime_ns) for status in map(os.stat, paths)]
    except OSError:
        return []
