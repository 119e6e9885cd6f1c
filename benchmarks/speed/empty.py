"""A server that decodes SelectArm's message and does nothing: the floor under any grpcio service."""

from __future__ import annotations

import asyncio

import grpc

from logucb.config import ServerConfig
from logucb.server.process import prepare_process
from logucb.v1 import bandit_pb2, bandit_pb2_grpc


class Empty(bandit_pb2_grpc.BanditServiceServicer):
    async def SelectArm(self, request, context):
        return bandit_pb2.SelectArmResponse()


async def serve() -> None:
    server = grpc.aio.server()
    bandit_pb2_grpc.add_BanditServiceServicer_to_server(Empty(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(f"127.0.0.1:{port}", flush=True)
    await server.wait_for_termination()


if __name__ == "__main__":
    # It gets the same tuning of the interpreter as the real server.
    prepare_process(ServerConfig())
    asyncio.run(serve())
