"""Why the engine refuses a request, besides `InputError`. The messages are written for the caller."""


class NotFoundError(Exception):
    """There is no such model or decision."""


class UnknownModelError(NotFoundError):
    """This process does not serve `model`. Another may have just created it."""

    def __init__(self, message: str, model: str) -> None:
        super().__init__(message)
        self.model = model


class AlreadyExistsError(Exception):
    """There is a model of that name."""


class PreconditionError(Exception):
    """The request is well formed, and the model's state or the time rules it out."""


class UnavailableError(Exception):
    """The store is out of reach. A retry is safe, and may work."""


class ReplacedError(UnavailableError):
    """`model` was reset or deleted, and the request reached its old state. Nothing was stored."""

    def __init__(self, model: str) -> None:
        super().__init__(f"model {model!r} has just been reset or deleted; it is safe to retry")
        self.model = model


class StillRecordingError(UnavailableError):
    """The decision is not stored, and may be about to be."""


class OverloadedError(Exception):
    """The server holds as much work as it may. Nothing was done."""


def quoted(text: str) -> str:
    """A caller's text, escaped and short enough for a message."""
    return repr(text[:80]) + ("..." if len(text) > 80 else "")
