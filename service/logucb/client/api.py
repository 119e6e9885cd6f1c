"""The client's methods. Each is written once, as a coroutine, and `Client` runs it to its end."""

from __future__ import annotations

import functools
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

from logucb.client import messages, model_messages
from logucb.client.errors import InvalidRequestError, ServiceError
from logucb.client.messages import Query
from logucb.client.runtimes import Tasks, Threads, finish
from logucb.client.session import Session
from logucb.v1 import bandit_pb2 as pb
from logucb.v1 import insights_pb2, models_pb2
from logucb.wire.features import decode_features
from logucb.wire.model_definitions import ModelDefinition, parse_definition
from logucb_core.arm_values import ValuesLike
from logucb_core.features import ArmsLike, Features, FeaturesLike
from logucb_core.features.arms import ArmId

P = ParamSpec("P")
T = TypeVar("T")


class AsyncClient(Session):
    """A client for asyncio, with the arguments and methods of `Client`. Share one within an event loop.

    >>> import asyncio
    >>> async def choose():
    ...     async with AsyncClient(address) as client:
    ...         return await client.select({"country": "FR"}, ["red", "blue"])
    >>> asyncio.run(choose()).probability
    0.5
    """

    _runtime = Tasks

    async def select(
        self,
        context: FeaturesLike = None,
        arms: ArmsLike | None = None,
        *,
        model: str | None = None,
        request_id: str | None = None,
        served: ArmId | Sequence[ArmId] | None = None,
        served_probability: float | Sequence[float | None] | None = None,
        deferred: bool = False,
        explain: bool = False,
        dry_run: bool = False,
        positions: int | None = None,
        values: ValuesLike | None = None,
        exclude: Iterable[ArmId] = (),
        timeout: float | None = None,
    ) -> pb.SelectArmResponse:
        """Choose an arm. Show the answer's `arm_id`, and keep its `id` to report a click.

        With `positions`, the answer's `ranking` has an `arm_id` and an `id` for each position, best first.

        Args:
            context: a dict, a pandas Series or a vector, as `logucb_core.Features.of` describes.
            arms: ids, a dict of id to features, a DataFrame, a matrix or `Arms`. None means the registered
                arms. An id that is an integer or a UUID is sent, and answered, as its text.
            request_id: a repeat with the same value gets the first answer. Retries get one by themselves.
            served: the arm, or the list of arms, that another system showed, which is then what is learned.
            served_probability: the chance that the other system gave it; for a list, each at its position.
            deferred: count the impression only once an outcome is reported.
            explain: fill in the answer's `candidates`.
            dry_run: record and learn nothing.
            positions: how many different arms to place, from 1 to 64.
            values: what a click on each of `arms` is worth, such as its bid: a number for each, or a dict by
                id. An arm that the dict leaves out has its registered value, or else 1.
            exclude: ids of candidates that this request must not get.
        """
        query = Query(
            context,
            arms,
            model=model,
            request_id=request_id,
            served=served,
            served_probability=served_probability,
            deferred=deferred,
            explain=explain,
            dry_run=dry_run,
            positions=positions,
            values=values,
            exclude=exclude,
        )
        request = messages.select_request(query, self._model)
        return cast(pb.SelectArmResponse, await self._call("SelectArm", request, timeout))

    async def report(
        self, decision_id: str, click: bool = True, *, timeout: float | None = None
    ) -> pb.ReportRewardResponse:
        """Report a decision's outcome by its id. No report means no click, and a repeat counts once."""
        request = messages.reward_request(decision_id, click)
        return cast(pb.ReportRewardResponse, await self._call("ReportReward", request, timeout))

    async def select_batch(
        self, queries: Iterable[Query], *, timeout: float | None = None
    ) -> list[pb.SelectArmResponse | ServiceError]:
        """Make many choices. Each query gets its answer or its error, in order; errors are not raised."""
        items = [_or_error(messages.select_request, query, self._model) for query in queries]
        return await self._call_batch("SelectArm", items, timeout)

    async def report_batch(
        self, rewards: Iterable[str | tuple[str, bool]] | Mapping[str, bool], *, timeout: float | None = None
    ) -> list[pb.ReportRewardResponse | ServiceError]:
        """Report the ids of clicked decisions, or (id, click) pairs. Each gets its answer or its error."""
        if isinstance(rewards, str):
            rewards = [rewards]
        given = rewards.items() if isinstance(rewards, Mapping) else rewards
        pairs = (reward if isinstance(reward, tuple | list) else (reward, True) for reward in given)
        items = [_or_error(messages.reward_request, *pair) for pair in pairs]
        return await self._call_batch("ReportReward", items, timeout)

    async def get_model(
        self, model: str | None = None, *, top_arms: int = 0, timeout: float | None = None
    ) -> pb.GetModelResponse:
        """A model's totals and health, with its `top_arms` best arms."""
        request = pb.GetModelRequest(model=model or self._model, top_arms=top_arms)
        return cast(pb.GetModelResponse, await self._call("GetModel", request, timeout))

    async def list_models(self, *, timeout: float | None = None) -> list[str]:
        """The names of the service's models."""
        answer = await self._call("ListModels", pb.ListModelsRequest(), timeout)
        return list(cast(pb.ListModelsResponse, answer).models)

    async def upsert_arms(
        self,
        arms: ArmsLike,
        *,
        values: ValuesLike | None = None,
        model: str | None = None,
        timeout: float | None = None,
    ) -> pb.UpsertArmsResponse:
        """Register arms, or replace their features and values. All are stored, or none.

        `values` is a number for each arm, or a dict by id. An arm that is given none then has none.
        """
        request = messages.upsert_request(arms, model or self._model, values)
        return cast(pb.UpsertArmsResponse, await self._call("UpsertArms", request, timeout))

    async def list_arms(
        self, *, model: str | None = None, timeout: float | None = None
    ) -> dict[str, Features]:
        """Every registered arm's features, in order of id."""
        arms = await self._registered_arms(model, timeout)
        return {arm.id: decode_features(arm.features.SerializeToString()) for arm in arms}

    async def list_values(
        self, *, model: str | None = None, timeout: float | None = None
    ) -> dict[str, float]:
        """The value of every registered arm that has one, in order of id."""
        return {
            arm.id: arm.value for arm in await self._registered_arms(model, timeout) if arm.HasField("value")
        }

    async def retire_arms(
        self, arm_ids: Sequence[ArmId], *, model: str | None = None, timeout: float | None = None
    ) -> pb.RetireArmsResponse:
        """Stop offering registered arms. Their late clicks still count."""
        request = messages.retire_request(arm_ids, model or self._model)
        return cast(pb.RetireArmsResponse, await self._call("RetireArms", request, timeout))

    async def create_model(
        self, model: str, settings: Mapping[str, Any] | None = None, *, timeout: float | None = None
    ) -> ModelDefinition:
        """Start to serve a new model. `settings` has the keys of a `[models.NAME]` table."""
        request = model_messages.change_request(models_pb2.CreateModelRequest, model, settings)
        return _definition(await self._call("CreateModel", request, timeout))

    async def get_model_settings(
        self, model: str | None = None, *, timeout: float | None = None
    ) -> ModelDefinition:
        """The settings that a model is served with, and where they come from."""
        request = models_pb2.GetModelSettingsRequest(model=model or self._model)
        return _definition(await self._call("GetModelSettings", request, timeout))

    async def update_model(
        self,
        model: str,
        settings: Mapping[str, Any] | None = None,
        *,
        use_file: bool = False,
        timeout: float | None = None,
    ) -> ModelDefinition:
        """Change the given settings, and keep what the model has learned. None returns one to its default.

        With `use_file`, and no settings, the model goes back to those of the configuration file.
        """
        request = model_messages.change_request(
            models_pb2.UpdateModelRequest, model, settings, use_file=use_file
        )
        return _definition(await self._call("UpdateModel", request, timeout))

    async def reset_model(
        self,
        model: str,
        settings: Mapping[str, Any] | None = None,
        *,
        confirm: str,
        timeout: float | None = None,
    ) -> ModelDefinition:
        """Discard all that a model has learned, and change any `settings`. `confirm` is its name again."""
        request = model_messages.change_request(
            models_pb2.ResetModelRequest, model, settings, confirm=confirm
        )
        return _definition(await self._call("ResetModel", request, timeout))

    async def delete_model(self, model: str, *, confirm: str, timeout: float | None = None) -> None:
        """Stop serving a model, and discard all that is stored for it. `confirm` is its name again."""
        request = model_messages.change_request(models_pb2.DeleteModelRequest, model, confirm=confirm)
        await self._call("DeleteModel", request, timeout)

    async def reset_arm(
        self, arm_id: ArmId, *, model: str | None = None, timeout: float | None = None
    ) -> models_pb2.ResetArmResponse:
        """Treat an arm as never shown, as for a new creative. The answer has the counts that it had."""
        request = model_messages.reset_arm_request(arm_id, model or self._model)
        return cast(models_pb2.ResetArmResponse, await self._call("ResetArm", request, timeout))

    async def get_overview(
        self,
        model: str | None = None,
        *,
        history_seconds: int = 0,
        max_periods: int = 0,
        timeout: float | None = None,
    ) -> insights_pb2.GetOverviewResponse:
        """Whether a model is working: its gain over uniform choice, its history and its warnings."""
        request = insights_pb2.GetOverviewRequest(
            model=model or self._model, history_seconds=history_seconds, max_periods=max_periods
        )
        return cast(insights_pb2.GetOverviewResponse, await self._call("GetOverview", request, timeout))

    async def search_arms(
        self,
        query: str = "",
        *,
        order_by: str = "impressions",
        page_size: int = 0,
        page_token: str = "",
        model: str | None = None,
        timeout: float | None = None,
    ) -> insights_pb2.SearchArmsResponse:
        """A page of the arms whose ids contain `query`, by "impressions", "click_rate" or "id"."""
        request = insights_pb2.SearchArmsRequest(
            model=model or self._model,
            query=query,
            order_by=order_by,
            page_size=page_size,
            page_token=page_token,
        )
        return cast(insights_pb2.SearchArmsResponse, await self._call("SearchArms", request, timeout))

    async def get_features(
        self, model: str | None = None, *, timeout: float | None = None
    ) -> insights_pb2.GetFeaturesResponse:
        """Which features matter to a model, and which segments prefer which arms."""
        request = insights_pb2.GetFeaturesRequest(model=model or self._model)
        return cast(insights_pb2.GetFeaturesResponse, await self._call("GetFeatures", request, timeout))

    async def explain_choice(
        self,
        context: FeaturesLike = None,
        arms: ArmsLike | None = None,
        *,
        values: ValuesLike | None = None,
        max_candidates: int = 0,
        model: str | None = None,
        timeout: float | None = None,
    ) -> insights_pb2.ExplainChoiceResponse:
        """A dry run of `select`, with the features that moved each of the best candidates most."""
        request = messages.explain_request(context, arms, values, model or self._model, max_candidates)
        return cast(insights_pb2.ExplainChoiceResponse, await self._call("ExplainChoice", request, timeout))

    async def close(self) -> None:
        """Close the connections. Calls in flight fail."""
        await self._replicas.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()


def _blocking(
    method: Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Client, P], T]:
    @functools.wraps(method)
    def call(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return finish(method(self, *args, **kwargs))

    return call


class Client(Session):
    """A blocking client of the service. Share one among threads. Nothing connects until the first call.

    Args:
        address: HOST:PORT, or several, which take calls in turn.
        model: the model of calls that name none.
        timeout: seconds for a call that gives none, retries included.
        retries: how often to try again while the service is unavailable.
        token: a bearer token.
        tls: True to trust public authorities, or a `Tls`.
        connections: how many to keep to each address. One connection reaches one worker.
        lanes: the `select` calls, and the `report` calls, in flight on each connection before
            further ones are merged into batches.

    >>> with Client(address) as client:  # such as "localhost:50051"
    ...     answer = client.select({"country": "FR"}, ["red", "blue"])
    ...     reward = client.report(answer.id, click=True)
    ...     answer.probability, client.get_model().clicks
    (0.5, 1)
    """

    _runtime = Threads

    select = _blocking(AsyncClient.select)
    report = _blocking(AsyncClient.report)
    select_batch = _blocking(AsyncClient.select_batch)
    report_batch = _blocking(AsyncClient.report_batch)
    get_model = _blocking(AsyncClient.get_model)
    list_models = _blocking(AsyncClient.list_models)
    upsert_arms = _blocking(AsyncClient.upsert_arms)
    list_arms = _blocking(AsyncClient.list_arms)
    list_values = _blocking(AsyncClient.list_values)
    retire_arms = _blocking(AsyncClient.retire_arms)
    create_model = _blocking(AsyncClient.create_model)
    get_model_settings = _blocking(AsyncClient.get_model_settings)
    update_model = _blocking(AsyncClient.update_model)
    reset_model = _blocking(AsyncClient.reset_model)
    delete_model = _blocking(AsyncClient.delete_model)
    reset_arm = _blocking(AsyncClient.reset_arm)
    get_overview = _blocking(AsyncClient.get_overview)
    search_arms = _blocking(AsyncClient.search_arms)
    get_features = _blocking(AsyncClient.get_features)
    explain_choice = _blocking(AsyncClient.explain_choice)
    close = _blocking(AsyncClient.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def _definition(answer: Any) -> ModelDefinition:
    return parse_definition(answer.definition)


def _or_error(build: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | InvalidRequestError:
    try:
        return build(*args, **kwargs)
    except InvalidRequestError as error:
        return error
