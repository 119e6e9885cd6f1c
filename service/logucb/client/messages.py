"""Dicts and numpy arrays as protobuf messages, in the packed forms wherever they apply."""

import functools
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ParamSpec, TypeVar

import grpc
import numpy as np

from logucb.client.errors import error_for
from logucb.v1 import bandit_pb2 as pb
from logucb.v1 import insights_pb2
from logucb.wire import limits
from logucb.wire.features import SINGLE, encode_features
from logucb_core.arm_values import ValuesLike, checked_rows
from logucb_core.features import Arms, ArmsLike, Features, FeaturesLike, ProvisionalFeatures
from logucb_core.features.arms import ArmId
from logucb_core.features.values import to_arm_id

P = ParamSpec("P")
T = TypeVar("T")

_encoded_arms: weakref.WeakKeyDictionary[Arms, bytes] = weakref.WeakKeyDictionary()


@dataclass(slots=True)
class Query:
    """One choice for `Client.select_batch`. The fields mean what the arguments of `Client.select` do.

    >>> queries = [Query({"country": country}, ["red", "blue"]) for country in ("FR", "DE")]
    """

    context: FeaturesLike = None
    arms: ArmsLike | None = None
    _: KW_ONLY
    model: str | None = None
    request_id: str | None = None
    served: ArmId | Sequence[ArmId] | None = None
    served_probability: float | Sequence[float | None] | None = None
    deferred: bool = False
    explain: bool = False
    dry_run: bool = False
    positions: int | None = None
    values: ValuesLike | None = None
    exclude: Iterable[ArmId] = ()


def _checked(build: Callable[P, T]) -> Callable[P, T]:
    """Raise for a fault found here what the service would have answered."""

    @functools.wraps(build)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return build(*args, **kwargs)
        except (ValueError, TypeError) as error:
            raise error_for(grpc.StatusCode.INVALID_ARGUMENT, str(error)) from None

    return checked


@_checked
def select_request(query: Query, model: str) -> pb.SelectArmRequest:
    if not isinstance(query, Query):
        raise TypeError(f"a batch holds Query objects, not {type(query).__name__}")
    request = pb.SelectArmRequest(
        model=_text(query.model or model, "model"),
        deferred=bool(query.deferred),
        explain=bool(query.explain),
        dry_run=bool(query.dry_run),
    )
    if query.request_id:
        request.request_id = _text(query.request_id, "request_id")
    if query.context is not None:
        _fill(request.context_features, Features.of(query.context, "context"))
    arms = None if query.arms is None else Arms.of(query.arms)
    if arms is None:
        if query.values is not None:
            raise ValueError("values needs arms; give registered arms their values with upsert_arms")
    elif query.values is None:
        _add_candidates(request, query.arms, arms)
    else:
        _add_valued_candidates(request, query.arms, arms, _values(query.values, arms))
    if query.positions is not None:
        request.positions = _positions(query.positions)
    if type(query.exclude) is not tuple or query.exclude:
        request.excluded_arm_ids.extend(_arm_ids(query.exclude, "exclude"))
    if query.served is not None:
        _add_served(request, query.served, query.served_probability)
    elif query.served_probability is not None:
        raise ValueError("served_probability needs served, the arm that was shown")
    return request


@_checked
def reward_request(decision_id: str, click: bool) -> pb.ReportRewardRequest:
    # Any text is truthy, so "0" from a file would count as a click.
    if click not in (True, False):
        raise TypeError(f"click must be True or False, not {click!r}")
    return pb.ReportRewardRequest(id=_text(decision_id, "the decision's id"), click=bool(click))


@_checked
def upsert_request(given: ArmsLike, model: str, values: ValuesLike | None = None) -> pb.UpsertArmsRequest:
    arms = Arms.of(given)
    request = pb.UpsertArmsRequest(model=model, arms=_arm_messages(given, arms))
    if values is not None:
        _set_values(request.arms, _values(values, arms))
    return request


@_checked
def explain_request(
    context: FeaturesLike, arms: ArmsLike | None, values: ValuesLike | None, model: str, max_candidates: int
) -> insights_pb2.ExplainChoiceRequest:
    request = insights_pb2.ExplainChoiceRequest(model=model, max_candidates=max_candidates)
    _fill(request.context_features, Features.of(context, "context"))
    if arms is not None:
        request.arms.extend(upsert_request(arms, model, values).arms)
    elif values is not None:
        raise ValueError("values needs arms; give registered arms their values with upsert_arms")
    return request


@_checked
def retire_request(arm_ids: Sequence[ArmId], model: str) -> pb.RetireArmsRequest:
    return pb.RetireArmsRequest(model=model, arm_ids=_arm_ids(arm_ids, "arm_ids"))


def _arm_ids(given: Iterable[ArmId], name: str) -> list[str]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        kind = "string" if isinstance(given, str | bytes) else type(given).__name__
        raise TypeError(f"{name} must be a list of ids, not one {kind}")
    return [to_arm_id(arm_id) for arm_id in given]


def _positions(given: object) -> int:
    if (
        isinstance(given, bool)
        or not isinstance(given, int | np.integer)
        or not 0 < given <= limits.POSITIONS
    ):
        raise ValueError(f"positions is {given!r}; it must be a whole number from 1 to {limits.POSITIONS}")
    return int(given)


def _values(given: ValuesLike, arms: Arms) -> list[Any]:
    """Each arm's value, or None for one that a dict leaves out, so that its registered value applies."""
    values: list[Any] = checked_rows([given], [arms], ["values"])[0].tolist()
    if not hasattr(given, "items"):
        return values
    named = {to_arm_id(key) for key, _ in given.items()}
    return [value if arm_id in named else None for arm_id, value in zip(arms.ids, values, strict=True)]


def _set_values(messages: Iterable[pb.Arm], values: Sequence[float | None]) -> None:
    for message, value in zip(messages, values, strict=True):
        if value is not None:
            message.value = value


def _add_served(request: pb.SelectArmRequest, served: Any, probability: Any) -> None:
    if isinstance(served, str | bytes) or not isinstance(served, Iterable):
        request.served.SetInParent()
        request.served.arm_id = to_arm_id(served, "served")
        if probability is not None:
            request.served.probability = float(probability)
        return
    if not (shown := _arm_ids(served, "served")):
        raise ValueError("served is an empty list; it must have the arms that were shown")
    chances = [None] * len(shown) if probability is None else probability
    if not isinstance(chances, Iterable) or len(chances := list(chances)) != len(shown):
        raise ValueError(
            f"served_probability must be a list with a number for each of {len(shown)} served arms"
        )
    for arm_id, chance in zip(shown, chances, strict=True):
        request.served_ranking.add(arm_id=arm_id, probability=None if chance is None else float(chance))


def _add_valued_candidates(request: pb.SelectArmRequest, given: Any, arms: Arms, values: list[Any]) -> None:
    if None in values:
        request.arms.extend(_arm_messages(given, arms))
    else:
        _add_candidates(request, given, arms)
    if request.arm_ids:
        request.arm_values.extend(values)
    else:
        _set_values(request.arms, values)


def _add_candidates(request: pb.SelectArmRequest, given: Any, arms: Arms) -> None:
    if given is not arms:
        _add_arms(request, given, arms)
        return
    if (encoded := _encoded_arms.get(arms)) is None:
        encoded = _encoded_arms[arms] = _add_arms(pb.SelectArmRequest(), arms, arms).SerializeToString()
    request.MergeFromString(encoded)


def _add_arms(request: pb.SelectArmRequest, given: ArmsLike, arms: Arms) -> pb.SelectArmRequest:
    some_are_unset = isinstance(given, Mapping) and any(value is None for value in given.values())
    name = _shared_vector_name(arms) if arms.named is None else None
    if name is None or (arms.vectors is not None and some_are_unset):
        request.arms.extend(_arm_messages(given, arms))
    else:
        request.arm_ids.extend(arms.ids)
        if arms.vectors is not None:
            request.arm_vectors = arms.vectors.astype(SINGLE, copy=False).tobytes()
            request.arm_vectors_name = name
    return request


def _shared_vector_name(arms: Arms) -> str | None:
    """The name of the arms' vectors, "" if they have none, or None if one matrix cannot stand for them."""
    if arms.provisional is None:
        return ""
    names = {
        tuple(features.lists) if isinstance(features, ProvisionalFeatures) and not features.exact else ()
        for features in arms.provisional
    }
    matrix = arms.vectors
    if matrix is None or len(names) > 1 or len(shared := names.pop()) != 1:
        return None
    # What may be ids goes arm by arm, so that the name is stored with it, for warnings and exports.
    may_be_ids = matrix.item(0).is_integer() and matrix.max() > 1 and (matrix == np.rint(matrix)).all()
    return None if may_be_ids else shared[0]


def _arm_messages(given: ArmsLike, arms: Arms) -> list[pb.Arm]:
    """An arm that was given no features is left unset, so that its registered ones apply."""
    messages = [pb.Arm(id=arm_id) for arm_id in arms.ids]
    unset = [value is None for value in given.values()] if isinstance(given, Mapping) else None
    for i, message in enumerate(messages):
        if not (unset and unset[i]):
            _fill(message.features, arms.features(i))
    return messages


def _fill(message: pb.Features, features: Features) -> None:
    if encoded := encode_features(features):
        message.MergeFromString(encoded)


def _text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be text, not {type(value).__name__}")
    return value
