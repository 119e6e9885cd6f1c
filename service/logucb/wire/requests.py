"""From request messages to checked plain values.

Requests are parsed with a copy of the contract in which every `Features` field is plain bytes. The wire form
is the same, and features can then be stored as they came, and looked up by their bytes without being decoded.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError, Message
from msgspec.structs import replace

from logucb.v1 import bandit_pb2 as pb
from logucb.wire import contract, limits
from logucb.wire.features import SINGLE, assemble_arms, decode_features, decoded_size, vector_layout
from logucb.wire.lists import parse_arm_values, parse_excluded, parse_served, values_of_arms
from logucb.wire.pieces import PIECE_BYTES, merge_in_pieces
from logucb.wire.shared_cache import SharedCache
from logucb.wire.values import Candidates, IdempotencyKey, RewardReport, Selection, ValuedArms
from logucb_core import Arms, Features, InputError
from logucb_core.arrays import Singles
from logucb_core.features import NO_FEATURES, ProvisionalFeatures

Request = TypeVar("Request", bound=Message)

_BATCH_ID_LIFETIME = 600.0

_features: SharedCache[bytes, Features] = SharedCache(32 << 20)
_candidates: SharedCache[tuple[tuple[str, ...], tuple[bytes, ...] | None], Candidates] = SharedCache(16 << 20)


def _lazy_contract() -> dict[str, type[Message]]:
    pool = descriptor_pool.DescriptorPool()
    kinds: dict[str, Any] = {}
    for described in contract.FILES:
        file = descriptor_pb2.FileDescriptorProto.FromString(described.serialized_pb)
        for field in chain.from_iterable(message.field for message in file.message_type):
            if field.type_name == f".{pb.Features.DESCRIPTOR.full_name}":
                field.type = field.TYPE_BYTES
                field.ClearField("type_name")
        kinds.update(pool.AddSerializedFile(file.SerializeToString()).message_types_by_name)
    return {name: message_factory.GetMessageClass(kind) for name, kind in kinds.items()}


_MESSAGES = _lazy_contract()


def parse_message(kind: type[Request], data: bytes) -> Request:
    """A message with the fields of `kind`, except that its features are left as bytes."""
    name = kind.__name__
    try:
        if len(data) <= PIECE_BYTES:
            return cast("Request", _MESSAGES[name].FromString(data))
        merge_in_pieces(message := _MESSAGES[name](), data)
        return cast("Request", message)
    except DecodeError:
        raise InputError(f"the request is not a valid {name} message") from None


class _Outline(NamedTuple):
    """A request less its context, request id, `arm_vectors` and `arm_values`."""

    selection: Selection
    listed: Candidates | None
    """Those of `arm_ids`."""
    vector_name: str


def parse_batch(batch: pb.BatchSelectArmRequest) -> list[Selection | Exception]:
    """Each request as a selection, or what is wrong with it. The requests are left with their outlines."""
    limits.check(len(batch.requests), limits.BATCH_ITEMS, "requests", "items")
    if len(batch.requests) * limits.CANDIDATES > limits.BATCH_CANDIDATES:
        listed = sum(len(request.arms) + len(request.arm_ids) for request in batch.requests)
        limits.check(listed, limits.BATCH_CANDIDATES, "requests", "candidates in all")
    shared = _idempotency_key(batch.request_id, "batch:", _BATCH_ID_LIFETIME)
    parsed: list[Selection | Exception] = []
    # Most requests of a batch have the same outline, and comparing its bytes is far quicker than reading it.
    outlines: dict[bytes, _Outline] = {}
    for index, request in enumerate(batch.requests):
        if context := request.context_features:
            request.ClearField("context_features")
        if request_id := request.request_id:
            request.ClearField("request_id")
        if vectors := request.arm_vectors:
            request.ClearField("arm_vectors")
        if values := request.arm_values[:]:
            request.ClearField("arm_values")
        try:
            if (outline := outlines.get(rest := request.SerializeToString())) is None:
                outline = outlines[rest] = _outline(request)
            selection = _filled_in(outline, context, request_id, vectors, values)
        except InputError as error:
            parsed.append(error)
            continue
        if not request_id:
            selection.idempotency_key, selection.batch_index = shared, index
        parsed.append(selection)
    return parsed


def parse_selection(request: pb.SelectArmRequest) -> Selection:
    """Check all that can be checked of a request without its model."""
    own = request.context_features, request.request_id, request.arm_vectors, request.arm_values[:]
    return _filled_in(_outline(request), *own)


def _outline(request: pb.SelectArmRequest) -> _Outline:
    positions, served_ranking = request.positions, request.served_ranking
    if positions > limits.POSITIONS:
        raise InputError(f"positions is {positions:,}, and the limit is {limits.POSITIONS}")
    served = parse_served(request) if served_ranking or request.HasField("served") else ()
    listed = _parse_arm_ids(request)
    candidates, values = parse_arms(request.arms) if listed is None and request.arms else (listed, None)
    selection = Selection(
        request.model,
        NO_FEATURES,
        b"",
        candidates,
        values,
        parse_excluded(request) if request.excluded_arm_ids else None,
        max(positions, len(served)) if served_ranking else positions,
        served,
        request.deferred,
        request.explain,
        request.dry_run,
        None,
        0,
    )
    return _Outline(selection, listed, request.arm_vectors_name)


def _filled_in(
    outline: _Outline, context: Any, request_id: str, vectors: bytes, values: Sequence[float]
) -> Selection:
    selection, listed = replace(outline.selection), outline.listed
    if request_id:
        selection.idempotency_key = _idempotency_key(request_id, "item:")
    if context:
        selection.context, selection.context_blob = _checked_features(context, "context_features"), context
    if vectors:
        selection.candidates = _with_vectors(listed, vectors, outline.vector_name)
    if values:
        selection.values = parse_arm_values(values, len(listed.arms.ids) if listed else 0)
    return selection


def parse_reports(batch: pb.BatchReportRewardRequest) -> list[RewardReport]:
    limits.check(len(batch.requests), limits.BATCH_ITEMS, "requests", "items")
    return [RewardReport(item.id, item.click) for item in batch.requests]


def parse_arms(arms: Sequence[pb.Arm]) -> ValuedArms:
    """Check the arms of a request that `parse_message` has read."""
    limits.check(len(arms), limits.CANDIDATES, "arms", "items")
    listed = list(arms)
    return ValuedArms(_parse_features(listed), values_of_arms(listed))


def _parse_features(listed: list[pb.Arm]) -> Candidates:
    blobs: tuple[bytes, ...] = tuple([arm.features for arm in listed])  # type: ignore[misc]
    ids = tuple([arm.id for arm in listed])
    key = ids, blobs
    if known := _candidates.get(key):
        return known
    size = _check_ids(ids)
    if (matrix := _as_matrix(blobs)) is not None:
        return Candidates(Arms(ids, vectors=matrix), blobs)
    features = [
        _features.get(blob) or _checked_features(blob, f"arms[{i}].features") for i, blob in enumerate(blobs)
    ]
    size += sum(decoded_size(len(blob)) for blob in blobs if blob)
    return _candidates.put(key, Candidates(assemble_arms(ids, features), blobs), size)


def _parse_arm_ids(request: pb.SelectArmRequest) -> Candidates | None:
    if not (names := request.arm_ids):
        return None
    if request.arms:
        raise InputError("arms and arm_ids are both set; give one")
    limits.check(len(names), limits.CANDIDATES, "arm_ids", "items")
    ids = tuple(names[:])
    if known := _candidates.get((ids, None)):
        return known
    try:
        size = _check_ids(ids)
        return _candidates.put((ids, None), Candidates(Arms(ids), (b"",) * len(ids)), size)
    except InputError as error:
        raise InputError(f"arm_ids: {error}") from None


def _with_vectors(listed: Candidates | None, packed: bytes, name: str) -> Candidates:
    if listed is None:
        raise InputError("arm_vectors needs arm_ids, with one id for each row")
    count = len(listed.arms.ids)
    length, rest = divmod(len(packed), 4 * count)
    if rest:
        raise InputError(f"arm_vectors has {len(packed)} bytes, which is not {count} rows of 32-bit floats")
    limits.check(length, limits.FEATURES, "each row of arm_vectors", "values")
    limits.check(len(name), limits.ID_LENGTH, "arm_vectors_name", "characters")
    try:
        return Candidates(listed.arms.with_vectors(np.ndarray((count, length), SINGLE, packed)), None, name)
    except InputError as error:
        raise InputError(f"arm_vectors: {error}") from None


def _as_matrix(blobs: tuple[bytes, ...]) -> Singles | None:
    """If every arm has a vector of one length and nothing else, those vectors, read in one step."""
    if not blobs:
        return None
    size = len(blobs[0])
    start, prefixes = vector_layout(size)
    if not all([len(blob) == size and blob.startswith(prefixes) for blob in blobs]):  # noqa: C419 (faster)
        return None
    length = (size - start) // 4
    limits.check(length, limits.FEATURES, "arms[0].features.vector", "values")
    return np.ndarray((len(blobs), length), SINGLE, b"".join(blobs), start, (size, 4))


def _check_ids(ids: tuple[str, ...]) -> int:
    """Check the ids' lengths, and return about how much memory they take."""
    lengths = list(map(len, ids))
    if lengths and (longest := max(lengths)) > limits.ID_LENGTH:
        limits.check(longest, limits.ID_LENGTH, f"arms[{lengths.index(longest)}].id", "characters")
    return 500 + 150 * len(ids) + 4 * sum(lengths)


def _checked_features(blob: bytes, field: str) -> Features:
    if not blob:
        return NO_FEATURES
    if known := _features.get(blob):
        return known
    limits.check(len(blob), limits.FEATURES_BYTES, field, "bytes")
    features = decode_features(blob, field)
    # Nothing in a message is longer than the message.
    short = len(blob) <= limits.ID_LENGTH
    if short and type(features) is Features and not features.numeric and features.vector is None:
        return features  # Categories and tags are decoded in their checked form.
    features = Features.of(features, field)
    if not short:
        _check_sizes(features, field)
    named = features.numeric or features.categorical
    return _features.put(blob, features, decoded_size(len(blob))) if named else features


def _check_sizes(features: Features, field: str) -> None:
    numeric, categorical, vector = features
    lists, exact = (features.lists, features.exact) if isinstance(features, ProvisionalFeatures) else ({}, {})
    limits.check(len(numeric) + len(categorical), limits.FEATURES, field, "named features")
    limits.check(0 if vector is None else len(vector), limits.FEATURES, f"{field}.vector", "values")
    for name, values in lists.items():
        limits.check(len(values), limits.FEATURES, f"{field}.packed_lists[{name[:100]!r}]", "values")
    texts: dict[str, Iterable[Sequence[str]]] = {
        "categorical": [[value for value in categorical.values() if isinstance(value, str)]],
        "tags": features.tags.values(),
        "exact": exact.values(),
    }
    longest = max(map(len, (*numeric, *categorical, *lists)), default=0)
    limits.check(longest, limits.ID_LENGTH, f"a name in {field}", "characters")
    for part, groups in texts.items():
        longest = max(map(len, chain.from_iterable(groups)), default=0)
        limits.check(longest, limits.VALUE_LENGTH, f"a value in {field}.{part}", "characters")


def _idempotency_key(text: str, kind: str, lifetime: float | None = None) -> IdempotencyKey | None:
    if not text:
        return None
    limits.check(len(text), limits.ID_LENGTH, "request_id", "characters")
    return IdempotencyKey(kind + text, lifetime)
