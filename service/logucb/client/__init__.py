"""The Python client: `Client` for threads and `AsyncClient` for asyncio, with the same methods."""

from logucb.client.api import AsyncClient, Client
from logucb.client.channels import Tls
from logucb.client.errors import (
    AccessDeniedError,
    DeadlineExceededError,
    FailedPreconditionError,
    InvalidRequestError,
    NotFoundError,
    ResourceExhaustedError,
    ServiceError,
    UnavailableError,
)
from logucb.client.messages import Query

__all__ = [
    "AccessDeniedError",
    "AsyncClient",
    "Client",
    "DeadlineExceededError",
    "FailedPreconditionError",
    "InvalidRequestError",
    "NotFoundError",
    "Query",
    "ResourceExhaustedError",
    "ServiceError",
    "Tls",
    "UnavailableError",
]
