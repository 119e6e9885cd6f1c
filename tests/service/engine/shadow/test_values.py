"""Shadow policies and challengers on lists, judged by value."""

from collections import Counter

import numpy as np
import pytest

from logucb.store.scorecards import sums_id
from logucb.v1 import bandit_pb2 as pb
from logucb_core import Settings
from logucb_core.evaluation import click_sums, impression_sums
from logucb_core.evaluation.shadow_values import value_sums
from tests.support.commands import logucb
from tests.support.requests import report_batch, select_batch

MODEL = '[models.default]\npolicy = "uniform"\n'
GREEDY = '[models.default.challengers.rival]\npolicy = "greedy"\nfloor = 0\n'
BIDS = {"a": 9.0, "b": 3.0, "c": 0.0}


def request(**fields):
    return pb.SelectArmRequest(arm_ids=list(BIDS), arm_values=list(BIDS.values()), **fields)


def served(rng):
    return [pb.ServedArm(arm_id=arm, probability=1 / 3) for arm in rng.permutation(list(BIDS))[:2]]


def test_the_stored_sums_of_lists_are_the_librarys_whatever_is_repeated_or_deferred(server, store):
    rng, wanted = np.random.default_rng(0), Counter()
    requests = [request(served_ranking=served(rng), deferred=i % 3 == 0, explain=True) for i in range(90)]
    answers = select_batch(server, requests, request_id="once").responses
    select_batch(server, requests, request_id="once")
    for asked, answer in zip(requests, answers, strict=True):
        for at, arm in enumerate(asked.served_ranking):
            chance = answer.candidates[list(BIDS).index(arm.arm_id)].position_probabilities[at]
            if clicked := rng.random() < 0.3:
                report_batch(server, [answer.ranking[at]] * 2)
                wanted.update(click_sums(chance, 1 / 3))
                wanted.update(value_sums(3 * chance, BIDS[arm.arm_id], click=True))
            if clicked or not asked.deferred:
                wanted.update(impression_sums(chance, 1 / 3))
                wanted.update(value_sums(3 * chance, BIDS[arm.arm_id], click=False))
    sums, prefix = store.hgetall("logucb:v1:{default}:shadow"), f"{sums_id(Settings())}:"
    del sums[b"history"]
    stored = {name.decode().removeprefix(prefix): float(value) for name, value in sums.items()}
    assert stored == pytest.approx({**wanted, "decisions": 360, "scored": 360}, rel=1e-5)
    shadow = server.stub.GetModel(pb.GetModelRequest()).shadow
    assert shadow.lift.value == pytest.approx(wanted["value_weight"] / wanted["value"] - 1, rel=1e-5)
    assert shadow.served_value.value == pytest.approx(wanted["value"] / wanted["evaluated"])


@pytest.mark.parametrize("beside", [False, True])
def test_a_challenger_that_earns_more_from_the_same_clicks_is_better(serve, challenger, beside):
    step, rng = challenger(MODEL + GREEDY, "rival"), np.random.default_rng(0)
    step()
    with serve(MODEL + GREEDY, seed=0) as server:
        requests = [request(positions=2, served_ranking=served(rng) if beside else None) for _ in range(1500)]
        placements = [p for answer in select_batch(server, requests).responses for p in answer.ranking]
        report_batch(server, placements[::3])
        step()
        report_batch(server, placements[1::3])
        (result,) = server.stub.GetModel(pb.GetModelRequest()).challengers
        text = logucb("status", "--address", server.address).out
    assert (result.impressions, result.skipped, result.by_value, result.verdict) == (3000, 0, True, "better")
    # Two in three placements are clicked. It shows bids of 9 and 3, where the mean bid is 4.
    truths = {"lift": 0.5, "click_lift": 0, "value": 4, "model_value": 8 / 3, "served_value": 8 / 3}
    for name, truth in truths.items():
        interval = getattr(result, name)
        assert interval.low <= truth <= interval.high < interval.low + 0.4 * (1 + truth), name
    for part in (") in value", "lift in clicks", "for 1,000 impressions", "against the first"):
        assert part in text
