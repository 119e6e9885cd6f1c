"""The RPCs of InsightService, in the manner of methods.py."""

from logucb.engine.engine import Engine
from logucb.server.conversion import convert, is_large
from logucb.v1 import bandit_pb2
from logucb.v1 import insights_pb2 as pb
from logucb.wire.features import encode_features
from logucb.wire.requests import parse_message, parse_selection
from logucb.wire.responses import message_fields
from logucb.wire.values import Selection


async def get_overview(engine: Engine, request: pb.GetOverviewRequest, size: int) -> pb.GetOverviewResponse:
    found = await engine.model(request.model).insights.overview(request.history_seconds, request.max_periods)
    return pb.GetOverviewResponse(**message_fields(found))


async def search_arms(engine: Engine, request: pb.SearchArmsRequest, size: int) -> pb.SearchArmsResponse:
    page = await engine.model(request.model).insights.arms(
        request.query, request.order_by, request.page_size, request.page_token, request.max_age_seconds
    )
    return pb.SearchArmsResponse(**message_fields(page))


async def get_features(engine: Engine, request: pb.GetFeaturesRequest, size: int) -> pb.GetFeaturesResponse:
    report = await engine.model(request.model).insights.features(request.max_age_seconds)
    typical = bandit_pb2.Features.FromString(encode_features(report.typical_context))
    return pb.GetFeaturesResponse(**message_fields(report) | {"typical_context": typical})


async def explain_choice(
    engine: Engine, request: pb.ExplainChoiceRequest, size: int
) -> pb.ExplainChoiceResponse:
    insights = engine.model(request.model).insights
    selection = await convert(lambda: _selection(request), long=is_large(size))
    return pb.ExplainChoiceResponse(
        **message_fields(await insights.explain(selection, request.max_candidates))
    )


def _selection(request: pb.ExplainChoiceRequest) -> Selection:
    """The context and the arms, checked as those of SelectArm are."""
    choice = parse_message(bandit_pb2.SelectArmRequest, b"")
    choice.context_features = request.context_features  # type: ignore[misc]
    choice.arms.extend(request.arms)
    return parse_selection(choice)
