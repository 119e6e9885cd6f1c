"""From scores to ranked lists, with each candidate's exact chance at each position.

A list is the candidates in order of merit with ties shuffled or, as often as the random floor says, all of
them shuffled. So a candidate's chance at a position is floor / n, plus (1 - floor) / (the size of its tie
group) if the position is one of its group's.
"""

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, Indices
from logucb_core.decision import Decision, Ranking
from logucb_core.features import Request
from logucb_core.learner import Learner, Scores
from logucb_core.policies import TIE, merits, valued
from logucb_core.settings import Settings

# Bounds the memory that Thompson sampling takes for a long list of many candidates.
_CELLS_AT_ONCE = 1 << 20


class ListDistribution(NamedTuple):
    chances: Floats
    """By request, position and candidate."""
    groups: Indices
    """By request, ordering and candidate: the rank of its tie group. The orderings are equally likely.

    Thompson sampling has one for each posterior draw, and the other policies have one.
    """
    floor: float

    def draw(self, rng: np.random.Generator) -> Indices:
        """The candidate at each position: a row a request."""
        requests, orderings, size = self.groups.shape
        groups = self.groups[
            np.arange(requests), rng.integers(orderings, size=requests) if orderings > 1 else 0
        ]
        noise = rng.random((requests, size + 1))
        # Noise below a half shuffles a group, and no rounding takes a candidate into the next one.
        keys = groups * (noise[:, :1] >= self.floor) + noise[:, 1:] / 2
        indices: Indices = keys.argsort(axis=1)[:, : self.chances.shape[1]]
        return indices


def distribution(
    settings: Settings,
    learner: Learner,
    requests: Sequence[Request],
    scores: Scores,
    length: int,
    rng: np.random.Generator,
    values: Floats | None,
) -> ListDistribution:
    """The policy's distribution over lists of a length that is at most the number of candidates."""
    size, floor = scores.click_rate.shape[1], settings.random_share
    if settings.policy == "thompson":
        chances = np.empty((len(requests), length, size))
        groups = np.empty((len(requests), settings.thompson_samples, size), np.intp)
        for row, request in enumerate(requests):
            rates = logistic.mean(learner.sample(request, settings.thompson_samples, rng))
            groups[row], leading = _tie_groups(valued(rates, None if values is None else values[row]), length)
            step = max(1, _CELLS_AT_ONCE // rates.size)
            for start in range(0, length, step):
                part = slice(start, start + step)
                chances[row, part] = _shares(groups[row], leading[:, part]).mean(axis=0)
    else:
        groups, leading = _tie_groups(merits(settings, scores, values), length)
        chances, groups = _shares(groups, leading), groups[:, None]
    chances *= 1 - floor
    chances += floor / size
    return ListDistribution(chances, groups, floor)


def rankings(
    requests: Sequence[Request],
    scores: Scores,
    chances: Floats,
    indices: Indices,
    offsets: Floats,
    values: Floats | None,
) -> list[Ranking]:
    """The decisions for the drawn `indices`, each with its numbers moved to its position by `offsets`."""
    count, length, size = chances.shape
    rows, positions = np.arange(count), np.arange(length)[:, None]
    # From here on a row is a position, and a column a request.
    indices = indices.T
    cells = indices + rows * size
    first_rate, odds_ratio = scores.click_rate.take(cells), np.exp(offsets)[:, None]
    total = 1 + first_rate * (odds_ratio - 1)
    # The bonus is proportional to mu' = rate * (1 - rate).
    slope_ratio = odds_ratio / np.square(total)
    estimates = valued(scores.click_rate, values)
    own, greedy = estimates.take(cells), np.sort(estimates, axis=1).T[::-1][:length]
    columns = [
        indices,
        chances[rows, positions, indices],
        first_rate * odds_ratio / total,
        scores.first_order.take(cells) * slope_ratio,
        scores.second_order.take(cells) * slope_ratio,
        np.abs(own - greedy) <= TIE * greedy,
    ]
    worths = repeat(repeat(1.0)) if values is None else values.take(cells).tolist()
    contexts, offers = zip(*requests, strict=True)
    by_position = [
        map(
            Decision,
            contexts,
            offers,
            *numbers,
            repeat((scores, chances[:, at])),
            range(count),
            repeat(at),
            worth,
        )
        for at, worth, *numbers in zip(range(length), worths, *[c.tolist() for c in columns], strict=False)
    ]
    return list(map(Ranking, zip(*by_position, strict=True)))


def _tie_groups(merit: Floats, length: int) -> tuple[Indices, Indices]:
    """In each row: the rank of each candidate's tie group, and the group that each position belongs to."""
    cells = np.negative(merit).argsort(axis=1) + np.arange(0, merit.size, merit.shape[1])[:, None]
    ordered = merit.take(cells)
    ranks, groups = np.zeros(merit.shape, np.intp), np.empty(merit.shape, np.intp)
    np.cumsum(ordered[:, 1:] < ordered[:, :-1] * (1 - TIE), axis=1, out=ranks[:, 1:])
    groups.put(cells, ranks)
    return groups, ranks[:, :length]


def _shares(groups: Indices, leading: Indices) -> Floats:
    """By row, position and candidate: the chance when ties are shuffled."""
    members = groups[:, None] == leading[:, :, None]
    shares: Floats = members / np.count_nonzero(members, axis=2, keepdims=True)
    return shares
