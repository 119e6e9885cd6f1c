"""Receives a request's body, within bounds on its size, its time and the worker's memory."""

import asyncio
import gzip
import io
import zlib

from aiohttp import web
from aiohttp.http import HttpProcessingError, HttpVersion11
from grpc import StatusCode

from logucb.engine.errors import OverloadedError, quoted
from logucb.server.admission import OVERLOADED, Admission
from logucb.server.conversion import convert
from logucb.server.http.errors import HttpError
from logucb.wire import limits
from logucb_core import InputError

BODY_TIMEOUT = 30.0
_GZIP = ("gzip", "x-gzip")


class Body:
    """One request's body. Its bytes count against the worker's limit from their arrival until `release`."""

    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        self._kept = 0

    async def receive(self, request: web.BaseRequest, selects: bool) -> bytes:
        """What the headers show to be wrong, or to have no room, is refused before it is read."""
        compressed = _check_headers(request)
        length, content = request.content_length or 0, request.content
        _check_size(length)
        if not self._admission.has_room(selects, length):
            raise OverloadedError(OVERLOADED)
        try:
            if content.is_eof():
                data = self._keep(content.read_nowait())
            else:
                async with asyncio.timeout(BODY_TIMEOUT):
                    data = await self._read(request)
        except TimeoutError:
            message = f"the body did not arrive within {BODY_TIMEOUT:g} s"
            raise HttpError(StatusCode.DEADLINE_EXCEEDED, message, 408) from None
        except (OSError, HttpProcessingError, web.RequestPayloadError):
            raise InputError("the body was cut short, or its chunks are malformed") from None
        return self._keep(await convert(lambda: _decompress(data), long=True)) if compressed else data

    def release(self) -> None:
        self._admission.release(self._kept)

    async def _read(self, request: web.BaseRequest) -> bytes:
        if request.headers.get("Expect", "").lower() == "100-continue" and request.version >= HttpVersion11:
            await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
            # aiohttp takes any output for the start of the answer.
            request.writer.output_size = 0
        data = bytearray()
        while chunk := await request.content.readany():
            _check_size(len(data) + len(chunk))
            data += self._keep(chunk)
        return bytes(data)

    def _keep(self, data: bytes) -> bytes:
        self._kept += self._admission.keep(len(data))
        return data


def _check_headers(request: web.BaseRequest) -> bool:
    """Whether the body is compressed."""
    # A browser lets any page post a form or plain text to any address, but asks first before it posts JSON.
    kind = request.headers.get("Content-Type", "")
    if kind != "application/json":
        media, *parameters = (part.strip().replace('"', "") for part in kind.lower().split(";"))
        charsets = {part.removeprefix("charset=") for part in parameters if part.startswith("charset=")}
        if media != "application/json" or charsets - {"utf-8", "utf8", "us-ascii"}:
            message = f"Content-Type is {quoted(kind)}; send application/json, in UTF-8"
            raise HttpError(StatusCode.INVALID_ARGUMENT, message, 415)
    encoding = request.headers.get("Content-Encoding", "").lower()
    if encoding not in ("", "identity", *_GZIP):
        message = f"Content-Encoding is {quoted(encoding)}; send gzip, or no compression"
        raise HttpError(StatusCode.INVALID_ARGUMENT, message, 415, {"Accept-Encoding": "gzip"})
    return encoding in _GZIP


def _check_size(size: int) -> None:
    if size > limits.MESSAGE_BYTES:
        message = f"the body is over the limit of {limits.MESSAGE_BYTES:,} bytes"
        raise HttpError(StatusCode.RESOURCE_EXHAUSTED, message, 413)


def _decompress(data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            plain = file.read(limits.MESSAGE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("Content-Encoding is gzip, and the body is not valid gzip") from None
    _check_size(len(plain))
    return plain
