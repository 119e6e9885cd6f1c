"""What the tail adds to each candidate: an offset to its log-odds, and more variance."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Indices
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.design import run_sums, runs
from logucb_core.calibrated.encoding.terms import ARM_ID, MAX_FEATURES, TermEncoder, Terms
from logucb_core.calibrated.fitting.tail import Tail
from logucb_core.features import Arms, Request

EncodeTerms = Callable[[TermEncoder, Sequence[Arms]], Terms]

# Fewer than this seldom share enough values to pay for finding them.
_FEW_REQUESTS = 32


class TailScores(NamedTuple):
    """Each array has a row a request. All but `common_variance` have a column a candidate."""

    offset: Floats
    variance: Floats
    """From the entries that involve the candidate."""
    common_variance: Floats
    """From the context's own entries. It is the same for all candidates, so it is no reason to explore."""
    information: Floats
    """Over the candidate's entries: the variance squared, times the share of requests that can use it."""


def tail_scores(tail: Tail, requests: Sequence[Request], encode: EncodeTerms, id_share: float) -> TailScores:
    """For requests with equally many candidates. `id_share` is the chance that a known arm is on offer."""
    contexts, offers = zip(*requests, strict=True)
    size, kinds = len(offers[0].ids), [arms if arms.named else arms.ids for arms in offers]
    offer_of: Indices | None = None
    if kinds.count(kinds[0]) == len(kinds):
        arm = encode(tail.arms, offers[:1])
    else:
        places: dict[Arms, int] = {}
        offer_of = np.array([places.setdefault(arms, len(places)) for arms in offers])
        arm = encode(tail.arms, list(places))
    described = arm.hashes.shape[1] > size + 1
    # An entry has a wide feature on one side at least.
    all_pair = described and tail.arms.any_wide(arm)
    context, owners = tail.contexts.contexts(contexts, narrow=all_pair, constant=all_pair)

    sums = np.zeros((3, len(requests), arm.hashes.shape[1]))
    step = max(1, tuning.SCORE_CELLS // arm.hashes.shape[1])
    for start in range(0, len(owners), step):
        part = slice(start, start + step)
        terms = context if len(owners) <= step else context.take(part)
        if offer_of is not None:
            moments = _moments(tail, terms, arm.take(offer_of.take(owners[part])))
        elif len(requests) > _FEW_REQUESTS and (repeats := _repeats(terms)):
            moments = _moments(tail, terms.take(repeats[0]), arm).take(repeats[1], 1)
        else:
            moments = _moments(tail, terms, arm)
        if len(requests) == 1:
            sums[:, 0] += np.add.reduce(moments, axis=1)
        else:
            found, bounds = runs(owners[part])
            sums[:, found] += [run_sums(moment, bounds) for moment in moments]
    by_arm = sums[..., :-1]
    if described:
        shares = _arm_shares(tail, arm, size, id_share)
        sums[2] *= shares if offer_of is None else shares.take(offer_of, 0)
        by_arm = by_arm.reshape(3, len(requests), size, -1).sum(axis=3)
    else:
        sums[2] *= id_share
    return TailScores(by_arm[0] + sums[0, :, -1:], by_arm[1], sums[1, :, -1:], by_arm[2])


def _repeats(terms: Terms) -> tuple[Indices, Indices] | None:
    """If most terms are repeats: a place of each distinct one, and which of those each term is."""
    keys = terms.hashes.astype(np.int64) * MAX_FEATURES + terms.features
    ordered = np.sort(keys)
    if 2 * np.count_nonzero(ordered[1:] != ordered[:-1]) > len(keys):
        return None
    _, places, which = np.unique(keys, return_index=True, return_inverse=True)
    # Two values that share a hash can still differ in their shares.
    same = np.array_equal(terms.head_shares.take(places).take(which), terms.head_shares)
    return (places, which) if same else None


def _arm_shares(tail: Tail, arm: Terms, candidates: int, id_share: float) -> Floats:
    """The share of requests in which each arm term is on offer."""
    shares = arm.head_shares.copy()
    if (rare := shares == 0).any():
        shares[rare] = _shares(tail, tail.table.find(arm.hashes[rare]))
    # Only what was shown is counted, and a value is on offer about once for each candidate as often as that.
    return np.where(arm.features == ARM_ID, id_share, np.minimum(candidates * shares, 1))


def _moments(tail: Tail, context: Terms, arm: Terms) -> Floats:
    """Over the pairs: the offset, the variance, and its square times the context term's share."""
    pairs = tail.pairs(context, arm)
    sums, prior = tail.table.sums.take(pairs.entries, 0), pairs.prior_variances
    moments = np.empty((3, *prior.shape))
    offset, variance, information = moments[0], moments[1], moments[2]
    # The arrays can be larger than a core's cache, so each is written in place.
    with_clicks = np.multiply(prior, sums[..., 0], out=information)
    with_clicks += 1
    np.multiply(prior, tail.renewal, out=offset)
    offset *= sums[..., 1]
    offset += 1
    np.log(np.divide(with_clicks, offset, out=offset), out=offset)
    np.divide(prior, with_clicks, out=variance)
    variance *= pairs.learning
    # The last arm term is the constant, so that column holds each context value's own entry.
    shares = np.where(context.head_shares, context.head_shares, _shares(tail, pairs.entries[:, -1]))
    np.square(variance, out=information)
    information *= shares[:, None]
    return moments


def _shares(tail: Tail, entries: Indices) -> Floats:
    """The share of the traffic that has each value, measured by the expected clicks in its own entry."""
    shares: Floats = np.minimum(tail.table.sums[entries, 1] / (tail.totals.expected or 1.0), 1)
    return shares
