"""The Python client: `Client` for threads and `AsyncClient` for asyncio, with the same methods."""

from logucb.client.api import AsyncClient, Client
from logucb.client.channels import Tls
from logucb.client.errors import (
    AccessDeniedError,
    AlreadyExistsError,
    DeadlineExceededError,
    FailedPreconditionError,
    InvalidRequestError,
    NotFoundError,
    ResourceExhaustedError,
    ServiceError,
    UnavailableError,
)
from logucb.client.messages import Query
from logucb.wire.model_definitions import ModelDefinition

__all__ = [
    "AccessDeniedError",
    "AlreadyExistsError",
    "AsyncClient",
    "Client",
    "DeadlineExceededError",
    "FailedPreconditionError",
    "InvalidRequestError",
    "ModelDefinition",
    "NotFoundError",
    "Query",
    "ResourceExhaustedError",
    "ServiceError",
    "Tls",
    "UnavailableError",
]
