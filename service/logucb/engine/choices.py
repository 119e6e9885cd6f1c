"""From the bandit's decisions to answers, and to the impressions that they stand for."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from logucb.engine.offers import Offer
from logucb.wire.values import Answer, CandidateScore, Placement, Selection
from logucb_core import Bandit, Decision
from logucb_core.features import Request


class Choice(Struct):
    """A selection that has been decided, on its way to the store."""

    index: int
    """Its place in the batch."""
    selection: Selection
    offer: Offer
    decisions: Sequence[Decision]
    """The model's own, one for each position."""
    answer: Answer
    shown: Sequence[int]
    """For each impression, the index of its candidate: the other system's, if one served."""
    click_rates: Sequence[float]
    """For each impression, its estimated click rate."""
    ticket: bytes | None = None

    @property
    def listed(self) -> bool:
        """Whether it is stored as a list, which alone has room for positions and values."""
        return len(self.shown) > 1 or self.offer.values is not None


class Question(Struct):
    """A selection that the model has accepted."""

    place: int
    """Its place in the batch."""
    selection: Selection
    offer: Offer
    request: Request


def decide(bandit: Bandit, questions: Sequence[Question], rng: np.random.Generator) -> list[Choice]:
    """A choice for each question, all from one estimate."""
    requests = [question.request for question in questions]
    rows = [question.offer.values for question in questions]
    values = rows if any([row is not None for row in rows]) else None  # noqa: C419 (faster)
    positions = [question.selection.positions or 1 for question in questions]
    longest = max(positions, default=1)
    rankings: Sequence[Sequence[Decision]]
    if longest == 1:
        rankings, odds_ratios = list(zip(bandit.choose_batch(requests, rng, values=values))), [1.0]
    else:
        rankings = bandit.rank_batch(requests, positions, rng, values=values)
        odds_ratios = list(map(math.exp, bandit.position_offsets(longest).tolist()))
    return [_choice(*pair, odds_ratios) for pair in zip(questions, rankings, strict=True)]


def _choice(question: Question, decisions: Sequence[Decision], odds_ratios: Sequence[float]) -> Choice:
    selection, offer, first = question.selection, question.offer, decisions[0]
    answer, valued = (
        Answer(first.arm_id, first.probability, first.click_rate, first.bonus),
        offer.values is not None,
    )
    if valued:
        answer.value = first.value
    if selection.positions:
        ids = first.arms.ids
        answer.ranking = [
            Placement(
                ids[d.index],
                d.probability,
                d.click_rate,
                d.first_order + d.second_order,
                d.value if valued else None,
            )
            for d in decisions
        ]
    if selection.explain:
        answer.candidates = _explained(decisions, offer, listed=selection.positions > 0)
    if offer.served:
        shown, at_first = offer.served, first.scores.click_rate.take(offer.served).tolist()
        rates = [r * ratio / (1 + r * (ratio - 1)) for r, ratio in zip(at_first, odds_ratios, strict=False)]
        answer.served_click_rate = rates[0]
        for placement, rate in zip(answer.ranking, rates, strict=False):
            placement.served_click_rate = rate
    elif len(decisions) == 1:
        shown, rates = (first.index,), [first.click_rate]
    else:
        shown, rates = [d.index for d in decisions], [d.click_rate for d in decisions]
    return Choice(question.place, selection, offer, decisions, answer, shown, rates)


def _explained(decisions: Sequence[Decision], offer: Offer, *, listed: bool) -> list[CandidateScore]:
    first = decisions[0]
    scores, ids = first.scores, first.arms.ids
    numbers = first.probabilities, scores.click_rate, scores.first_order + scores.second_order
    columns = [column.tolist() for column in numbers]
    columns.append([None] * len(ids) if offer.values is None else offer.values.tolist())
    if listed:
        columns.append(np.transpose([decision.probabilities for decision in decisions]).tolist())
    return list(map(CandidateScore, ids, *columns))
