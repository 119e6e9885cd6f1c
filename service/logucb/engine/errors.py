"""Why the engine refuses a request, besides `InputError`. The messages are written for the caller."""


class NotFoundError(Exception):
    """There is no such model or decision."""


class PreconditionError(Exception):
    """The request is well formed, and the model's state or the time rules it out."""


class UnavailableError(Exception):
    """The store is out of reach. A retry is safe, and may work."""


class StillRecordingError(UnavailableError):
    """The decision is not stored, and may be about to be."""


class OverloadedError(Exception):
    """The server holds as much work as it may. Nothing was done."""


def quoted(text: str) -> str:
    """A caller's text, escaped and short enough for a message."""
    return repr(text[:80]) + ("..." if len(text) > 80 else "")
