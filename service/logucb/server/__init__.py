"""The gRPC and HTTP server, in one process or many."""

from logucb.server.running import Endpoint, running

__all__ = ["Endpoint", "running"]
