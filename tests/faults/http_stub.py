"""Makes the callers' calls over HTTP, behind the methods of a gRPC stub."""

import http.client

import grpc
from google.protobuf.json_format import MessageToDict, ParseDict

from logucb.v1 import bandit_pb2 as pb
from tests.support.http import call


class HttpFailure(grpc.RpcError):
    def __init__(self, status):
        self._status = status

    def code(self):
        return grpc.StatusCode[self._status]


class HttpStub:
    """Each call has a connection of its own, and so may reach any worker."""

    def __init__(self, server):
        self._server = server

    def SelectArm(self, request, timeout):
        return self._post("/v1/select", _selection(request), pb.SelectArmResponse())

    def BatchSelectArm(self, batch, timeout):
        body = {"requests": list(map(_selection, batch.requests)), "request_id": batch.request_id}
        return self._post("/v1/batch/select", body, pb.BatchSelectArmResponse())

    def StreamBatches(self, messages, timeout):
        """HTTP has no stream, so each message goes as a batch."""
        for message in messages:
            yield pb.StreamBatchesResponse(select=self.BatchSelectArm(message.select, timeout))

    def ReportReward(self, request, timeout):
        return self._post("/v1/reward", _reward(request), pb.ReportRewardResponse())

    def BatchReportReward(self, batch, timeout):
        body = {"requests": list(map(_reward, batch.requests))}
        return self._post("/v1/batch/reward", body, pb.BatchReportRewardResponse())

    def _post(self, path, body, response):
        try:
            answer = call(self._server, path, body)
        except (OSError, http.client.HTTPException):
            raise HttpFailure("UNAVAILABLE") from None
        assert answer.status in (200, 404, 429, 503), answer.body
        if answer.status != 200:
            raise HttpFailure(answer.json["error"]["status"])
        return ParseDict(answer.json, response)


def _selection(request):
    body, given = MessageToDict(request, preserving_proto_field_name=True), request.context_features
    del body["context_features"]
    body["context"] = dict(given.categorical) | {name: list(tags.values) for name, tags in given.tags.items()}
    body["arms"] = [
        {"id": arm.id, "value": arm.value if arm.HasField("value") else None} for arm in request.arms
    ]
    return body


def _reward(request):
    return {"id": request.id, "click": request.click}
