"""From scores to the exact chance that each candidate has of being chosen."""

from collections.abc import Sequence

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, Indices, Mask
from logucb_core.features import Request
from logucb_core.learner import Learner, Scores
from logucb_core.settings import Settings

# Scores this close, relative to the best, differ by rounding alone and count as tied.
TIE = 1e-9


def best(values: Floats) -> Mask:
    """Mark the highest of each row of non-negative values, and those tied with it."""
    return np.greater_equal(values, np.maximum.reduce(values, axis=1, keepdims=True) * (1 - TIE))


def valued(rates: Floats, values: Floats | None) -> Floats:
    """Rates times values. Only the order counts, so values are scaled to at most 1, and cannot overflow."""
    if values is None:
        return rates
    highest = values.max(axis=-1, keepdims=True)
    return rates * (values / np.where(highest > 0, highest, 1))


def merits(settings: Settings, scores: Scores, values: Floats | None) -> Floats:
    """What a policy other than Thompson sampling ranks the candidates by."""
    if settings.policy == "uniform":
        return np.ones_like(scores.click_rate)
    if settings.policy == "greedy":
        return valued(scores.click_rate, values)
    return valued(scores.click_rate + scores.first_order + scores.second_order, values)


def probabilities(
    settings: Settings,
    learner: Learner,
    requests: Sequence[Request],
    scores: Scores,
    rng: np.random.Generator,
    values: Floats | None = None,
) -> Floats:
    """The policy's distribution over each request's candidates, with the random floor mixed in."""
    if settings.policy == "thompson":
        draws = (learner.sample(request, settings.thompson_samples, rng) for request in requests)
        if values is None:
            votes = np.array([_votes(z >= z.max(axis=1, keepdims=True) - TIE) for z in draws])
        else:
            pairs = zip(draws, values, strict=True)
            votes = np.array([_votes(best(valued(logistic.mean(z), row))) for z, row in pairs])
    else:
        votes = best(merits(settings, scores, values)).astype(np.float64)
    floor = settings.random_share
    votes *= (1 - floor) / np.add.reduce(votes, axis=1, keepdims=True)
    votes += floor / votes.shape[1]
    return votes


def draw(chances: Floats, rng: np.random.Generator) -> Indices:
    """Draw one column from each row's distribution. A column with no chance is never drawn."""
    cumulative = chances.cumsum(axis=1)
    drawn: Indices = (cumulative > rng.random((len(chances), 1)) * cumulative[:, -1:]).argmax(axis=1)
    return drawn


def _votes(winners: Mask) -> Floats:
    """Each posterior draw votes for its best arm.

    Choosing from the vote shares is a Thompson draw, and the share is the exact chance of that choice.
    """
    votes: Floats = (winners / winners.sum(axis=1, keepdims=True)).sum(axis=0)
    return votes
