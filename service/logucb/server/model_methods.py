"""What each RPC of `ModelService` does, in the manner of `methods`."""

from logucb.engine.engine import Engine
from logucb.v1 import models_pb2 as pb
from logucb.wire.model_definitions import definition_message, parse_request_id, parse_settings


async def create_model(engine: Engine, request: pb.CreateModelRequest, size: int) -> pb.CreateModelResponse:
    settings, request_id = parse_settings(request.settings_json), parse_request_id(request.request_id)
    definition = await engine.management.create(request.model, settings, request_id)
    return pb.CreateModelResponse(definition=definition_message(definition))


async def get_model_settings(
    engine: Engine, request: pb.GetModelSettingsRequest, size: int
) -> pb.GetModelSettingsResponse:
    definition = await engine.management.describe(request.model)
    return pb.GetModelSettingsResponse(definition=definition_message(definition))


async def update_model(engine: Engine, request: pb.UpdateModelRequest, size: int) -> pb.UpdateModelResponse:
    changes, request_id = parse_settings(request.settings_json), parse_request_id(request.request_id)
    definition = await engine.management.update(request.model, changes, request_id, use_file=request.use_file)
    return pb.UpdateModelResponse(definition=definition_message(definition))


async def reset_model(engine: Engine, request: pb.ResetModelRequest, size: int) -> pb.ResetModelResponse:
    changes, request_id = parse_settings(request.settings_json), parse_request_id(request.request_id)
    definition = await engine.management.reset(request.model, request.confirm, changes, request_id)
    return pb.ResetModelResponse(definition=definition_message(definition))


async def delete_model(engine: Engine, request: pb.DeleteModelRequest, size: int) -> pb.DeleteModelResponse:
    await engine.management.delete(request.model, request.confirm, parse_request_id(request.request_id))
    return pb.DeleteModelResponse()


async def reset_arm(engine: Engine, request: pb.ResetArmRequest, size: int) -> pb.ResetArmResponse:
    model = engine.model(request.model)
    impressions, clicks = await model.reset_arm(request.arm_id, parse_request_id(request.request_id))
    return pb.ResetArmResponse(impressions=impressions, clicks=clicks)
