"""The logucb service, its client and its command line."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from logucb.client import AsyncClient, Client

__all__ = ["AsyncClient", "Client"]


def __getattr__(name: str) -> object:
    # The command line must start, and limit BLAS's threads, before gRPC and numpy are imported.
    if name in __all__:
        from logucb import client

        return getattr(client, name)
    raise AttributeError(f"module 'logucb' has no attribute {name!r}")
