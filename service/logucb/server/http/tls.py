"""TLS for the HTTP port, with the certificates that gRPC uses."""

import logging
import os
import ssl
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from logucb.security import Certificates

_log = logging.getLogger(__name__)


class RenewingContext(ssl.SSLContext):
    """Hands each new connection to a context that has the current certificates.

    A context cannot forget an authority, and one changed in place would resume old clients' sessions.
    """

    def __new__(cls, current: Callable[[], Certificates | None]) -> "RenewingContext":
        return super().__new__(cls, ssl.PROTOCOL_TLS_SERVER)

    def __init__(self, current: Callable[[], Certificates | None]) -> None:
        self._current = current
        self._certificates = current()
        assert self._certificates
        self._context = _context(self._certificates)

    def wrap_bio(self, *args: Any, **kwargs: Any) -> ssl.SSLObject:
        if (certificates := self._current()) and certificates is not self._certificates:
            self._certificates = certificates
            try:
                self._context = _context(certificates)
            except OSError as error:
                _log.warning("keeping the last good TLS certificate", extra={"error": str(error)})
        return self._context.wrap_bio(*args, **kwargs)


def _context(certificates: Certificates) -> ssl.SSLContext:
    (key, chain), authority = certificates
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_alpn_protocols(["http/1.1"])
    with _as_file(key + b"\n" + chain) as path:
        context.load_cert_chain(path, password="")
    if authority:
        context.verify_mode = ssl.CERT_REQUIRED
        with _as_file(authority) as path:
            context.load_verify_locations(path)
    return context


@contextmanager
def _as_file(data: bytes) -> Iterator[str]:
    """`ssl` reads keys only from files, and the real ones may no longer hold the last good key."""
    if hasattr(os, "memfd_create") and os.path.isdir("/proc/self/fd"):
        # The key then reaches no disk, and a read-only container works.
        with open(os.memfd_create("logucb-tls"), "wb") as memory:
            memory.write(data)
            memory.flush()
            yield f"/proc/self/fd/{memory.fileno()}"
    else:
        with tempfile.NamedTemporaryFile() as file:
            file.write(data)
            file.flush()
            yield file.name
