"""The one place where errors become gRPC status codes."""

import logging

from grpc import StatusCode

from logucb.engine.errors import (
    AlreadyExistsError,
    NotFoundError,
    OverloadedError,
    PreconditionError,
    UnavailableError,
)
from logucb_core import InputError

_log = logging.getLogger(__name__)

_CODES = {
    InputError: StatusCode.INVALID_ARGUMENT,
    NotFoundError: StatusCode.NOT_FOUND,
    AlreadyExistsError: StatusCode.ALREADY_EXISTS,
    PreconditionError: StatusCode.FAILED_PRECONDITION,
    OverloadedError: StatusCode.RESOURCE_EXHAUSTED,
    UnavailableError: StatusCode.UNAVAILABLE,
}
# A status travels in a header, which clients refuse past 8 KiB, and a character can take 12 bytes there.
_LONGEST_MESSAGE = 500


def status_of(error: Exception) -> tuple[StatusCode, str]:
    """The code and the message for a caller. An unforeseen error is logged, and its text is kept back."""
    for kind, code in _CODES.items():
        if isinstance(error, kind):
            message = str(error)
            if len(message) > _LONGEST_MESSAGE:
                message = f"{message[: _LONGEST_MESSAGE // 2]} ... {message[-_LONGEST_MESSAGE // 2 :]}"
            return code, message
    # One failure can be the result of every item in a batch. Its traceback is dropped once it is logged.
    if error.__traceback__ is not None:
        _log.error("a request failed unexpectedly", exc_info=error)
        error.__traceback__ = None
    return StatusCode.INTERNAL, "an internal error occurred; the server's log has the cause"
