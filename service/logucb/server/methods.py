"""What each RPC does, from a parsed request to its response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from logucb.engine import limits
from logucb.engine.engine import Engine
from logucb.engine.parsing import parse_arms, parse_batch, parse_selection
from logucb.engine.rewards import Report
from logucb.server.status import status_of
from logucb.store import ids
from logucb.v1 import bandit_pb2 as pb
from logucb_core import InputError

_REWARDS = {False: pb.ReportRewardResponse(), True: pb.ReportRewardResponse(duplicate=True)}


class Methods:
    """Methods have their RPCs' names. Requests are those of `parse_message`, with features as bytes."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    async def SelectArm(self, request: Any) -> pb.SelectArmResponse:
        return await self._engine.select(parse_selection(request))

    async def ReportReward(self, request: Any) -> pb.ReportRewardResponse:
        (result,) = await self._engine.report([Report(request.id, request.click)])
        if isinstance(result, Exception):
            raise result
        return _REWARDS[result]

    async def BatchSelectArm(self, request: Any) -> pb.BatchSelectArmResponse:
        results = await self._engine.select_batch(parse_batch(request))
        responses = [pb.SelectArmResponse() if isinstance(r, Exception) else r for r in results]
        return pb.BatchSelectArmResponse(responses=responses, errors=item_errors(results))

    async def BatchReportReward(self, request: Any) -> pb.BatchReportRewardResponse:
        limits.check(len(request.requests), limits.BATCH_ITEMS, "requests", "items")
        results = await self._engine.report([Report(item.id, item.click) for item in request.requests])
        responses = [_REWARDS[result is True] for result in results]
        return pb.BatchReportRewardResponse(responses=responses, errors=item_errors(results))

    async def StreamBatches(self, request: Any) -> pb.StreamBatchesResponse:
        """One message of the stream."""
        report = await self.BatchReportReward(request.report) if request.HasField("report") else None
        try:
            select = await self.BatchSelectArm(request.select) if request.HasField("select") else None
        except InputError as error:
            select = refused(request, error).select
        return pb.StreamBatchesResponse(select=select, report=report)

    async def GetModel(self, request: Any) -> pb.GetModelResponse:
        limits.check(request.top_arms, limits.CANDIDATES, "top_arms", "arms")
        return await self._engine.model(request.model).describe(request.top_arms)

    async def ListModels(self, request: Any) -> pb.ListModelsResponse:
        return pb.ListModelsResponse(models=sorted(self._engine.config.models))

    async def UpsertArms(self, request: Any) -> pb.UpsertArmsResponse:
        model, arms = self._engine.model(request.model), parse_arms(request.arms)
        await model.catch_up()
        added = await model.link.attempt(lambda: model.catalog.upsert(arms))
        return pb.UpsertArmsResponse(added=added, total=len(model.follower.replica.arms))

    async def ListArms(self, request: Any) -> pb.ListArmsResponse:
        model = self._engine.model(request.model)
        await model.catch_up()
        page, more = model.catalog.page(request.page_token, request.page_size)
        arms = [pb.Arm(id=arm_id, features=pb.Features.FromString(blob)) for arm_id, blob in page]
        return pb.ListArmsResponse(arms=arms, next_page_token=page[-1][0] if more else "")

    async def RetireArms(self, request: Any) -> pb.RetireArmsResponse:
        model = self._engine.model(request.model)
        limits.check(len(request.arm_ids), limits.REGISTERED_ARMS, "arm_ids", "items")
        await model.catch_up()
        retired = await model.link.attempt(lambda: model.catalog.retire(request.arm_ids))
        return pb.RetireArmsResponse(retired=retired, total=len(model.follower.replica.arms))


def item_errors(results: Sequence[object]) -> list[pb.ItemError]:
    failures = [(index, status_of(r)) for index, r in enumerate(results) if isinstance(r, Exception)]
    return [pb.ItemError(index=index, code=code.value[0], message=text) for index, (code, text) in failures]


def refused(request: Any, error: Exception) -> pb.StreamBatchesResponse:
    """The answer to a stream's message of which nothing was done: every item has the error."""
    response = pb.StreamBatchesResponse()
    for asked, answer in ((request.select, response.select), (request.report, response.report)):
        for _ in asked.requests:
            answer.responses.add()
        answer.errors.extend(item_errors([error] * len(asked.requests)))
    return response


def model_named(method: str, request: Any) -> str | None:
    """The model that a request is for; for a batch, that of its first item."""
    if method == "StreamBatches":
        if request.select.requests:
            return model_named("BatchSelectArm", request.select)
        return model_named("BatchReportReward", request.report)
    if method.startswith("Batch"):
        return model_named(method.removeprefix("Batch"), request.requests[0]) if request.requests else None
    if method == "ReportReward":
        return ids.model_of(request.id) or None
    return None if method == "ListModels" else str(request.model)
