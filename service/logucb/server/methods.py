"""What each RPC does: convert its request, call the engine, and convert the result.

Each method is also given the `size` of its message in bytes, which tells how long converting may take.
"""

from collections.abc import Sequence

from logucb.engine.engine import Engine
from logucb.server.conversion import FEW_PARTS, convert, is_large
from logucb.server.status import status_of
from logucb.store import ids
from logucb.v1 import bandit_pb2 as pb
from logucb.wire import limits
from logucb.wire.requests import parse_arms, parse_batch, parse_reports, parse_selection
from logucb.wire.responses import answer_message, status_message
from logucb.wire.values import Answer, RegisteredArm, RewardReport
from logucb_core import InputError

_REWARDS = {False: pb.ReportRewardResponse(), True: pb.ReportRewardResponse(duplicate=True)}


async def select_arm(engine: Engine, request: pb.SelectArmRequest, size: int) -> pb.SelectArmResponse:
    answer = await engine.select(await convert(lambda: parse_selection(request), long=is_large(size)))
    return await convert(lambda: answer_message(answer), long=answer.parts > FEW_PARTS)


async def report_reward(
    engine: Engine, request: pb.ReportRewardRequest, size: int
) -> pb.ReportRewardResponse:
    (result,) = await engine.report([RewardReport(request.id, request.click)])
    if isinstance(result, Exception):
        raise result
    return _REWARDS[result]


async def batch_select(
    engine: Engine, request: pb.BatchSelectArmRequest, size: int
) -> pb.BatchSelectArmResponse:
    results = await engine.select_batch(await convert(lambda: parse_batch(request), long=is_large(size)))
    parts = sum([result.parts if isinstance(result, Answer) else 1 for result in results])
    return await convert(lambda: _answers_message(results), long=parts > FEW_PARTS)


def _answers_message(results: Sequence[Answer | Exception]) -> pb.BatchSelectArmResponse:
    response = pb.BatchSelectArmResponse(errors=_item_errors(results))
    add = response.responses.add
    for result in results:
        if isinstance(result, Exception):
            add()
        else:
            answer_message(result, add)
    return response


async def batch_report(
    engine: Engine, request: pb.BatchReportRewardRequest, size: int
) -> pb.BatchReportRewardResponse:
    results = await engine.report(parse_reports(request))
    return await convert(lambda: _rewards_message(results), long=len(results) > FEW_PARTS)


def _rewards_message(results: Sequence[bool | Exception]) -> pb.BatchReportRewardResponse:
    responses = [_REWARDS[result is True] for result in results]
    return pb.BatchReportRewardResponse(responses=responses, errors=_item_errors(results))


async def stream_message(
    engine: Engine, request: pb.StreamBatchesRequest, size: int
) -> pb.StreamBatchesResponse:
    report = await batch_report(engine, request.report, size) if request.HasField("report") else None
    try:
        select = await batch_select(engine, request.select, size) if request.HasField("select") else None
    except InputError as error:
        select = refused(request, error).select
    return pb.StreamBatchesResponse(select=select, report=report)


async def get_model(engine: Engine, request: pb.GetModelRequest, size: int) -> pb.GetModelResponse:
    limits.check(request.top_arms, limits.CANDIDATES, "top_arms", "arms")
    status = await engine.model(request.model).status(request.top_arms)
    return await convert(lambda: status_message(status), long=len(status.top_arms) > FEW_PARTS)


async def list_models(engine: Engine, _: pb.ListModelsRequest, size: int) -> pb.ListModelsResponse:
    return pb.ListModelsResponse(models=engine.roster.names())


async def upsert_arms(engine: Engine, request: pb.UpsertArmsRequest, size: int) -> pb.UpsertArmsResponse:
    catalog = engine.model(request.model).catalog
    arms = await convert(lambda: parse_arms(request.arms), long=is_large(size))
    return pb.UpsertArmsResponse(added=await catalog.upsert(arms), total=catalog.size)


async def list_arms(engine: Engine, request: pb.ListArmsRequest, size: int) -> pb.ListArmsResponse:
    page, token = await engine.model(request.model).catalog.page(request.page_token, request.page_size)
    return await convert(lambda: _page_message(page, token), long=True)


def _page_message(page: Sequence[RegisteredArm], token: str) -> pb.ListArmsResponse:
    arms = [pb.Arm(id=arm.id, features=pb.Features.FromString(arm.blob), value=arm.value) for arm in page]
    return pb.ListArmsResponse(arms=arms, next_page_token=token)


async def retire_arms(engine: Engine, request: pb.RetireArmsRequest, size: int) -> pb.RetireArmsResponse:
    catalog = engine.model(request.model).catalog
    return pb.RetireArmsResponse(retired=await catalog.retire(request.arm_ids), total=catalog.size)


def refused(request: pb.StreamBatchesRequest, error: Exception) -> pb.StreamBatchesResponse:
    """The answer to a stream's message of which nothing was done: every item has the error."""
    response = pb.StreamBatchesResponse()
    for asked, answer in ((request.select, response.select), (request.report, response.report)):
        for _ in range(len(asked.requests)):
            answer.responses.add()
        answer.errors.extend(_item_errors([error] * len(asked.requests)))
    return response


def _item_errors(results: Sequence[object]) -> list[pb.ItemError]:
    failures = [(index, status_of(r)) for index, r in enumerate(results) if isinstance(r, Exception)]
    return [pb.ItemError(index=index, code=code.value[0], message=text) for index, (code, text) in failures]


def model_of_report(request: pb.ReportRewardRequest) -> str | None:
    return ids.model_of(request.id) or None


def model_of_selections(batch: pb.BatchSelectArmRequest) -> str | None:
    return batch.requests[0].model if batch.requests else None


def model_of_reports(batch: pb.BatchReportRewardRequest) -> str | None:
    return model_of_report(batch.requests[0]) if batch.requests else None


def model_of_stream(request: pb.StreamBatchesRequest) -> str | None:
    return request.select.requests[0].model if request.select.requests else model_of_reports(request.report)
