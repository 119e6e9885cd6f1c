"""A gRPC relay in front of a real server, which notes calls and can hold or lose their replies."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc


class Relay(grpc.GenericRpcHandler, contextlib.AbstractContextManager):
    """`calls` holds (method, request bytes). Replies wait while `gate` is clear."""

    def __init__(self, upstream):
        self.calls, self.replies_to_lose, self.gate = [], 0, threading.Event()
        self.gate.set()
        self._channel = grpc.insecure_channel(upstream)
        self._server = grpc.server(ThreadPoolExecutor(8), [self])
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    @property
    def methods(self):
        return [method for method, _ in self.calls]

    def service(self, details):
        def relay(request, context):
            self.calls.append((details.method.rpartition("/")[2], request))
            try:
                reply = self._channel.unary_unary(details.method)(request, timeout=30)
            except grpc.RpcError as error:
                context.abort(error.code(), error.details())
            self.gate.wait(30)
            if self.replies_to_lose > 0:
                self.replies_to_lose -= 1
                context.abort(grpc.StatusCode.UNAVAILABLE, "the reply was lost")
            return reply

        return grpc.unary_unary_rpc_method_handler(relay)

    def __exit__(self, *error):
        self.gate.set()
        self._server.stop(None).wait()
        self._channel.close()
