"""Reserves the gRPC and HTTP ports before anything listens on them."""

import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from logucb.config.server import USUAL_HTTP_PORT
from logucb.errors import UserError


def address(host: str, port: int) -> str:
    host = host.strip("[]")
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@contextmanager
def reserved_port(host: str, port: int, flag: str = "--port") -> Iterator[int]:
    """Check that nobody listens on the port (0 picks one), and keep it from being picked by anyone else.

    Workers share their port with SO_REUSEPORT, which would let them join another server's in silence. This
    socket binds without it, and so fails if there is one. It never listens, so it is not in the workers' way.
    """
    with ExitStack() as stack:
        try:
            family, kind, _, _, where = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)[0]
            holder = stack.enter_context(socket.socket(family, kind))
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(where)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "it is not a host name"
            raise UserError(
                f"cannot listen on {address(host, port)}: {cause}; choose another {flag} or --host"
            ) from None
        if hasattr(socket, "SO_REUSEPORT"):
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        number: int = holder.getsockname()[1]
        # Only Linux lets a server bind beside a socket that is bound and does not listen.
        if sys.platform != "linux":
            holder.close()
        yield number


@contextmanager
def reserved_http_port(host: str, wanted: int | str, grpc_port: int) -> Iterator[int]:
    """As `reserved_port`. For "auto" it is the usual port, or a free one if that is taken."""
    port = USUAL_HTTP_PORT if wanted == "auto" else int(wanted)
    with ExitStack() as stack:
        try:
            # Nothing listens on the gRPC port yet, so binding to it would succeed.
            if port == grpc_port:
                raise UserError(f"--http-port and --port are both {port}; each needs its own")
            number = stack.enter_context(reserved_port(host, port, "--http-port"))
        except UserError:
            if wanted != "auto":
                raise
            number = stack.enter_context(reserved_port(host, 0, "--http-port"))
        yield number
