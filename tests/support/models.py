"""Ways to watch replicas follow changes to their models."""

import contextlib

import grpc

from logucb import Client
from logucb.v1 import bandit_pb2 as pb
from tests.support.redis_servers import wait_until


def names(server):
    return list(server.stub.ListModels(pb.ListModelsRequest(), timeout=30).models)


def status(server, model="", **fields):
    return server.stub.GetModel(pb.GetModelRequest(model=model, **fields), timeout=30)


def wait_for_policy(server, policy, model=""):
    def has_it():
        with contextlib.suppress(grpc.RpcError):
            return status(server, model).policy == policy

    wait_until(has_it, f"the policy {policy}")


@contextlib.contextmanager
def managed(serving):
    """A server, with a `Client` of its own as `client`."""
    with serving as server, Client(server.address) as server.client:
        yield server
