"""What a call can raise: one class for each thing that a caller would handle differently."""

from grpc import StatusCode

from logucb.errors import UserError


class ServiceError(UserError):
    """A call, or one item of a batch, failed. `code` is its gRPC status."""

    def __init__(self, message: str, code: StatusCode = StatusCode.UNKNOWN) -> None:
        super().__init__(message)
        self.code = code


class InvalidRequestError(ServiceError, ValueError):
    """The request is wrong, and nothing changed. The message names the field."""


class NotFoundError(ServiceError):
    """The model or the decision id is unknown."""


class AlreadyExistsError(ServiceError):
    """There is a model of the name that was to be created."""


class FailedPreconditionError(ServiceError):
    """The decision's reward window has closed, the model has no arms, or a setting does not fit its state."""


class UnavailableError(ServiceError):
    """The service or its store stayed out of reach through every retry."""


class DeadlineExceededError(ServiceError, TimeoutError):
    """No answer came in time. The call may still have taken effect."""


class ResourceExhaustedError(ServiceError):
    """The service is overloaded, or the request is over a size limit."""


class AccessDeniedError(ServiceError):
    """The token is missing or wrong, or it lacks the scope."""


_KINDS = {
    StatusCode.INVALID_ARGUMENT: InvalidRequestError,
    StatusCode.NOT_FOUND: NotFoundError,
    StatusCode.ALREADY_EXISTS: AlreadyExistsError,
    StatusCode.FAILED_PRECONDITION: FailedPreconditionError,
    StatusCode.UNAVAILABLE: UnavailableError,
    StatusCode.DEADLINE_EXCEEDED: DeadlineExceededError,
    StatusCode.RESOURCE_EXHAUSTED: ResourceExhaustedError,
    StatusCode.UNAUTHENTICATED: AccessDeniedError,
    StatusCode.PERMISSION_DENIED: AccessDeniedError,
}
_BY_NUMBER = {code.value[0]: code for code in StatusCode}


def error_for(status: StatusCode | int, message: str) -> ServiceError:
    """The error of a status, given as gRPC's own or as the number in a batch's `ItemError`."""
    code = status if isinstance(status, StatusCode) else _BY_NUMBER.get(status, StatusCode.UNKNOWN)
    return _KINDS.get(code, ServiceError)(message, code)


def deadline_error() -> ServiceError:
    return error_for(StatusCode.DEADLINE_EXCEEDED, "the service did not answer before the deadline")
