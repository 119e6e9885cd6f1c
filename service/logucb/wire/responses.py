"""From the engine's plain values to response messages."""

from collections.abc import Callable
from typing import Any

from logucb.v1 import bandit_pb2 as pb
from logucb.wire.model_status import ModelStatus
from logucb.wire.values import Answer, CandidateScore, Placement


def answer_message(
    answer: Answer, new: Callable[..., pb.SelectArmResponse] = pb.SelectArmResponse
) -> pb.SelectArmResponse:
    """With a batch's `responses.add` as `new`, the message is built in place, which saves a copy."""
    message = new(
        id=answer.id,
        arm_id=answer.arm_id,
        probability=answer.probability,
        click_rate=answer.click_rate,
        bonus=answer.bonus,
        recorded=answer.recorded,
    )
    if answer.served_click_rate is not None:
        message.served_click_rate = answer.served_click_rate
    if answer.value is not None:
        message.value = answer.value
    for p in answer.ranking:
        placement = message.ranking.add(
            id=p.id, arm_id=p.arm_id, probability=p.probability, click_rate=p.click_rate, bonus=p.bonus
        )
        if p.value is not None:
            placement.value = p.value
        if p.served_click_rate is not None:
            placement.served_click_rate = p.served_click_rate
    for c in answer.candidates:
        candidate = message.candidates.add(
            arm_id=c.arm_id, probability=c.probability, click_rate=c.click_rate, bonus=c.bonus
        )
        if c.value is not None:
            candidate.value = c.value
        if c.position_probabilities:
            candidate.position_probabilities.extend(c.position_probabilities)
    return message


def encode_answer(answer: Answer) -> bytes:
    """An answer as an idempotency record stores it: a serialised SelectArmResponse."""
    return answer_message(answer).SerializeToString()


def decode_answer(data: bytes) -> Answer:
    message = pb.SelectArmResponse.FromString(data)
    answer = Answer(*_numbers(message), _optional(message, "served_click_rate"))
    answer.value = _optional(message, "value")
    answer.candidates = [
        CandidateScore(*_numbers(c), _optional(c, "value"), c.position_probabilities[:] or ())
        for c in message.candidates
    ]
    if message.ranking:
        answer.ranking = [
            Placement(*_numbers(p), _optional(p, "value"), _optional(p, "served_click_rate"))
            for p in message.ranking
        ]
    return answer


def _numbers(message: pb.SelectArmResponse | pb.Candidate | pb.Placement) -> tuple[str, float, float, float]:
    return message.arm_id, message.probability, message.click_rate, message.bonus


def _optional(message: Any, name: str) -> float | None:
    return getattr(message, name) if message.HasField(name) else None


def status_message(status: ModelStatus) -> pb.GetModelResponse:
    return pb.GetModelResponse(**message_fields(status))


def message_fields(value: Any) -> Any:
    """Named tuples as nested dicts, which a message's constructor takes."""
    if isinstance(value, tuple):
        return {name: message_fields(item) for name, item in value._asdict().items()}  # type: ignore[attr-defined]
    return list(map(message_fields, value)) if isinstance(value, list) else value
