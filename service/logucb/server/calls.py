"""The RPCs, and what every transport does around one: it is timed, and its errors are counted."""

import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Generic, NamedTuple

import grpc
from google.protobuf.message import Message

from logucb.engine.engine import MOST_CHANGES, OUTDATED, Engine
from logucb.server import insight_methods, methods, model_methods
from logucb.server.status import status_of
from logucb.v1 import bandit_pb2 as pb
from logucb.v1 import insights_pb2, models_pb2
from logucb.wire.requests import Request

_CODE_NAMES = {code.value[0]: code.name for code in grpc.StatusCode}


class Rpc(NamedTuple, Generic[Request]):
    request_type: type[Request]
    method: Callable[[Engine, Request, int], Awaitable[Message]]
    model_of: Callable[[Request], str | None]
    """The model that labels its metrics. For a batch it is that of the first item."""

    @property
    def name(self) -> str:
        return self.request_type.__name__.removesuffix("Request")

    @property
    def service(self) -> Any:
        """The descriptor of its service. Each file of the contract has one."""
        (service,) = self.request_type.DESCRIPTOR.file.services_by_name.values()
        return service

    @property
    def selects(self) -> bool:
        """Whether it takes the room that `Admission` keeps for selections."""
        return self.name.endswith("SelectArm")


UNARY: list[Rpc[Any]] = [
    Rpc(pb.SelectArmRequest, methods.select_arm, lambda r: r.model),
    Rpc(pb.ReportRewardRequest, methods.report_reward, methods.model_of_report),
    Rpc(pb.BatchSelectArmRequest, methods.batch_select, methods.model_of_selections),
    Rpc(pb.BatchReportRewardRequest, methods.batch_report, methods.model_of_reports),
    Rpc(pb.GetModelRequest, methods.get_model, lambda r: r.model),
    Rpc(pb.ListModelsRequest, methods.list_models, lambda _: None),
    Rpc(pb.UpsertArmsRequest, methods.upsert_arms, lambda r: r.model),
    Rpc(pb.ListArmsRequest, methods.list_arms, lambda r: r.model),
    Rpc(pb.RetireArmsRequest, methods.retire_arms, lambda r: r.model),
    Rpc(models_pb2.CreateModelRequest, model_methods.create_model, lambda r: r.model),
    Rpc(models_pb2.GetModelSettingsRequest, model_methods.get_model_settings, lambda r: r.model),
    Rpc(models_pb2.UpdateModelRequest, model_methods.update_model, lambda r: r.model),
    Rpc(models_pb2.ResetModelRequest, model_methods.reset_model, lambda r: r.model),
    Rpc(models_pb2.DeleteModelRequest, model_methods.delete_model, lambda r: r.model),
    Rpc(models_pb2.ResetArmRequest, model_methods.reset_arm, lambda r: r.model),
    Rpc(insights_pb2.GetOverviewRequest, insight_methods.get_overview, lambda r: r.model),
    Rpc(insights_pb2.SearchArmsRequest, insight_methods.search_arms, lambda r: r.model),
    Rpc(insights_pb2.GetFeaturesRequest, insight_methods.get_features, lambda r: r.model),
    Rpc(insights_pb2.ExplainChoiceRequest, insight_methods.explain_choice, lambda r: r.model),
]
STREAM = Rpc(pb.StreamBatchesRequest, methods.stream_message, methods.model_of_stream)


class Calls:
    """Runs RPCs on one engine, and keeps their metrics."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    async def answer(self, rpc: Rpc[Request], parsing: Awaitable[Request] | Request, size: int) -> Message:
        """The response to a request of `size` bytes. Parsing it counts as part of the call."""
        started, request = time.perf_counter(), None
        try:
            request = parsing if isinstance(parsing, Message) else await parsing
            response = await self._following_changes(rpc, request, size)
            for item in _item_errors(response):
                self._count("item_errors_total", rpc, request, _CODE_NAMES[item.code])
            return response
        except Exception as error:
            self.count_error(rpc, request, status_of(error)[0])
            raise
        finally:
            series = "rpc_duration_seconds", self._label(rpc, request), rpc.name
            self._engine.measurements.observe(series, (time.perf_counter() - started,))

    def count_error(self, rpc: Rpc[Request], request: Request | None, code: grpc.StatusCode) -> None:
        """Count a failure. Those that `answer` raises are already counted."""
        self._count("rpc_errors_total", rpc, request, code.name)

    async def _following_changes(self, rpc: Rpc[Request], request: Request, size: int) -> Message:
        for _ in range(MOST_CHANGES):
            try:
                return await rpc.method(self._engine, request, size)
            except OUTDATED as error:
                if not await self._engine.roster.look_again(error.model):
                    raise
        return await rpc.method(self._engine, request, size)

    def _count(self, name: str, rpc: Rpc[Request], request: Request | None, code: str) -> None:
        self._engine.measurements.values[name, self._label(rpc, request), rpc.name, code] += 1

    def _label(self, rpc: Rpc[Request], request: Request | None) -> str:
        name = None if request is None else rpc.model_of(request)
        return "" if name is None else self._engine.label(name)


def _item_errors(response: Message) -> Sequence[pb.ItemError]:
    if isinstance(response, pb.StreamBatchesResponse):
        return [*response.select.errors, *response.report.errors]
    if isinstance(response, pb.BatchSelectArmResponse | pb.BatchReportRewardResponse):
        return response.errors
    return ()
