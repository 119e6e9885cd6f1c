"""Lists, values and exclusions through a real server and store."""

import math
from collections import Counter

import numpy as np
import pytest

from logucb.v1 import bandit_pb2 as pb
from tests.support.requests import choice, estimates, fails, report, report_batch, select, select_batch

EVENTS = "logucb:v1:{default}:events"


def bids(values, **fields):
    """A request for arms with these values, by id."""
    return pb.SelectArmRequest(arm_ids=list(values), arm_values=list(values.values()), **fields)


def ask(server, request):
    return server.stub.SelectArm(request, timeout=30)


def order(answer):
    return "".join(placement.arm_id for placement in answer.ranking)


def shown(arms, probability=None):
    return [pb.ServedArm(arm_id=arm, probability=probability) for arm in arms]


def register(server, **values):
    arms = [pb.Arm(id=arm_id, value=value) for arm_id, value in values.items()]
    server.stub.UpsertArms(pb.UpsertArmsRequest(arms=arms), timeout=30)


def test_each_placement_is_an_impression_with_its_own_id_on_any_replica(serve):
    with serve() as first, serve() as second:
        answer = select(first, {arm: {"size": arm * 3} for arm in "abcde"}, {"country": "FR"}, positions=3)
        top, middle, last = answer.ranking
        assert len(set(order(answer))) == len({top.id, middle.id, last.id}) == 3
        assert (answer.id, answer.arm_id, answer.recorded) == (top.id, top.arm_id, True)
        assert [answer.HasField("value"), last.HasField("value")] == [False, False]
        assert [report(second, last), report(first, last), report(second, middle, False)] == [
            False,
            True,
            False,
        ]
        assert first.counts() == second.counts() == (3, 1)
        arms = second.stub.GetModel(pb.GetModelRequest(top_arms=5)).top_arms
        assert {arm.arm_id for arm in arms if arm.clicks} == {last.arm_id}


def test_a_list_is_as_long_as_asked_or_as_its_candidates(server):
    many = [f"ad{i}" for i in range(70)]
    asked = [choice("ab", positions=5), choice("ab"), choice("ab", positions=1), choice(many, positions=64)]
    answers = select_batch(server, asked).responses
    assert [len(answer.ranking) for answer in answers] == [2, 0, 1, 64]
    assert not report_batch(server, [p for answer in answers for p in answer.ranking]).errors
    assert server.counts() == (68, 67)


def test_stated_chances_are_the_frequencies_with_ties_and_a_floor(serve):
    with serve("[models.default]\nfloor = 0.2", seed=0) as server:
        request = bids({"a": 5, "b": 2, "c": 2, "d": 0}, positions=2, dry_run=True)
        answers = select_batch(server, [request] * 4000).responses
        request.explain = True
        stated = {c.arm_id: c.position_probabilities[:] for c in ask(server, request).candidates}
        assert server.counts() == (0, 0)
    assert np.allclose(list(stated.values()), [[0.85, 0.05], [0.05, 0.45], [0.05, 0.45], [0.05, 0.05]])
    seen = Counter((p.arm_id, at, p.probability, p.id) for a in answers for at, p in enumerate(a.ranking))
    assert len(seen) == 8
    for (arm, at, chance, decision_id), count in seen.items():
        assert (chance, decision_id) == (stated[arm][at], "")
        assert count == pytest.approx(4000 * chance, abs=4 * math.sqrt(4000 * chance))


def test_a_given_value_beats_a_registered_one_which_beats_1_also_after_a_restart(serve):
    toml = "[models.default]\nfloor = 0"
    with serve(toml) as server:
        register(server, a=0.5, b=3, c=None)
        assert order(select(server, "", positions=3, dry_run=True)) == "bca"
        register(server, a=9, b=None)
        assert select(server, "").value == 9
        assert not select(server, "bc", deferred=True).HasField("value")
    with serve(toml) as server:
        arms = [pb.Arm(id="a"), pb.Arm(id="b", value=0), pb.Arm(id="z")]
        answer = ask(server, pb.SelectArmRequest(arms=arms, positions=3, explain=True))
        assert [(p.arm_id, p.value) for p in answer.ranking] == [("a", 9), ("z", 1), ("b", 0)]
        assert [candidate.value for candidate in answer.candidates] == [9, 0, 1]
        assert ask(server, bids({"a": 0, "b": 1})).arm_id == "b"
        server.stub.RetireArms(pb.RetireArmsRequest(arm_ids=["a"]))
        assert not select(server, "ab").HasField("value")


def test_values_change_what_is_chosen_and_not_what_is_learned(serve):
    with serve("[models.plain]\n[models.valued]") as server:
        for model, values in (("plain", []), ("valued", [7, 0.1])):
            request = pb.SelectArmRequest(model=model, arm_ids="ab", arm_values=values, served=shown("a")[0])
            report_batch(server, select_batch(server, [request] * 50).responses[:5])
        assert estimates(server, model="valued") == pytest.approx(estimates(server, model="plain"), rel=1e-3)


def test_excluded_arms_get_no_chance_and_the_rest_keep_their_values_and_vectors(server):
    register(server, a=1, b=2, c=3)
    answer = select(server, "", excluded_arm_ids=["c", "unknown"], positions=3, explain=True)
    assert [(c.arm_id, c.value) for c in answer.candidates] == [("a", 1), ("b", 2)]
    assert sum(c.probability for c in answer.candidates) == pytest.approx(1)
    assert sorted(order(answer)) == ["a", "b"]
    matrix = np.eye(3, dtype="<f4").tobytes()
    answer = ask(server, bids({"x": 4, "y": 5, "z": 6}, arm_vectors=matrix, excluded_arm_ids="xz"))
    assert (answer.arm_id, answer.probability, answer.value, report(server, answer)) == ("y", 1, 5, False)
    assert server.counts() == (3, 1)


def test_a_deferred_list_counts_only_the_placements_that_are_reported(server):
    answer = ask(server, bids({"a": 4, "b": 3, "c": 2}, positions=3, deferred=True))
    assert server.counts() == (0, 0)
    first, second, _ = answer.ranking
    report(server, first, click=False)
    report(server, second)
    assert server.counts() == (2, 1)
    expected = first.value * first.click_rate + second.value * second.click_rate
    assert server.metric("expected_value_total") == pytest.approx(expected)
    assert server.metric("earned_value_total") == second.value


def test_a_retry_gets_the_whole_first_answer_and_counts_once(serve):
    requests = [
        bids({"a": 4, "b": 3, "c": 2}, positions=3, explain=True),
        choice("ab"),
        choice("abc", served_ranking=shown("cb", 0.3), positions=3),
        bids({"a": 4, "b": 0}),
    ]
    with serve() as first, serve() as second:
        answers = select_batch(first, requests, request_id="page")
        assert select_batch(second, requests, request_id="page") == answers
        assert second.counts() == (7, 0)
        assert (first.metric("impressions_total"), second.metric("impressions_total")) == (7, 0)
        assert (first.metric("expected_value_total") > 0, second.metric("expected_value_total")) == (True, 0)
        assert not report(second, answers.responses[0].ranking[2])
        assert first.counts() == (7, 1)


def test_another_systems_list_is_learned_with_its_positions(serve):
    rng, rates = np.random.default_rng(0), [0.4, 0.2, 0.1]
    requests = [choice("abcd", served_ranking=shown(rng.permutation(list("abcd"))[:3])) for _ in range(1000)]
    with serve() as server:
        assert not server.stub.GetModel(pb.GetModelRequest()).position_effects
        answers = select_batch(server, requests).responses
        clicks = rng.random((1000, 3)) < rates
        report_batch(server, [answers[i].ranking[at] for i, at in np.argwhere(clicks).tolist()])
        before = server.stub.GetModel(pb.GetModelRequest()).position_effects
    with serve() as server:
        effects = server.stub.GetModel(pb.GetModelRequest()).position_effects
        answer = select(server, "abcd", served_ranking=shown("dcb"), positions=4)
    assert effects == before
    assert (effects[0].position, effects[0].odds_ratio) == (0, 1)
    odds = clicks.sum(0) / (~clicks).sum(0)
    for effect, seen in zip(effects[1:], odds[1:] / odds[0], strict=True):
        assert seen / 1.4 < effect.low < seen < effect.high < seen * 1.4
    assert [p.served_click_rate for p in answer.ranking[:3]] == pytest.approx(rates, rel=0.25)
    assert [bool(p.id) for p in answer.ranking] == [True, True, True, False]


def test_a_stream_takes_lists(server):
    message = pb.StreamBatchesRequest(select=pb.BatchSelectArmRequest(requests=[choice("abc", positions=2)]))
    (answer,) = server.stub.StreamBatches(iter([message]), timeout=30)
    assert not report(server, answer.select.responses[0].ranking[1])
    assert server.counts() == (2, 1)


def test_only_positions_and_values_are_stored_as_version_3(server, store):
    for fields in ({}, {"positions": 1}, {"excluded_arm_ids": "a"}):
        report(server, select(server, **fields))
    report(server, select(server, positions=2).ranking[1])
    report(server, ask(server, bids({"a": 1})))
    assert [fields[b"payload"][0] for _, fields in store.xrange(EVENTS)][-10:] == [1] * 6 + [3] * 4


def test_bad_lists_are_refused_by_field_and_change_nothing(server):
    bad = {
        "positions is 65, and the limit is 64": choice(positions=65),
        "arm_values[1] is -1.0": bids({"a": 1, "b": -1}),
        "arm_values[1] is nan": bids({"a": 1, "b": math.nan}),
        "arm_values[0] is inf": bids({"a": math.inf, "b": 1}),
        "arms[1].value is nan": pb.SelectArmRequest(arms=[pb.Arm(id="a"), pb.Arm(id="b", value=math.nan)]),
        "arm_values has 1 values, and arm_ids has 2": pb.SelectArmRequest(arm_ids="ab", arm_values=[1]),
        "arm_values needs arm_ids": choice(arm_values=[1, 2]),
        "excluded_arm_ids names every candidate": choice(excluded_arm_ids="abc"),
        "served.arm_id 'a' is in excluded_arm_ids": choice(served="a", excluded_arm_ids="a"),
        "served and served_ranking are both set": choice(served="a", served_ranking=shown("a")),
        "served_ranking[1].arm_id 'z' is not a candidate": choice(served_ranking=shown("az")),
        "served_ranking[2].arm_id repeats served_ranking[0]": choice(served_ranking=shown("aba")),
        "served_ranking[0].probability is 0.0": choice(served_ranking=shown("a", 0)),
    }
    errors = select_batch(server, [*bad.values(), bids({"a": 1e308, "b": 1e308}, positions=2)]).errors
    for text, error in zip(bad, errors, strict=True):
        assert (error.code, text in error.message) == (3, True), error.message
    with fails("INVALID_ARGUMENT", "arms[1].value is -2.0"):
        register(server, a=1, b=-2)
    register(server, **{f"ad{i}": None for i in range(64)})
    with fails("INVALID_ARGUMENT", "128,000 positions in all"):
        select_batch(server, [choice("", positions=64)] * 2000)
    assert server.counts() == (2, 0)


def test_theory_mode_refuses_lists_and_values_one_by_one_and_takes_exclusions(serve):
    toml, arms = (
        '[models.default]\nbonus = "theory"\ndimension = 2\nnorm_bound = 1\nhorizon = 99',
        {"a": [1, 0], "b": [0, 1]},
    )
    valued = choice(arms)
    valued.arms[0].value = 2
    with serve(toml) as server:
        batch = select_batch(server, [choice(arms, positions=2), valued, choice(arms, excluded_arm_ids="a")])
        assert ["no lists" in batch.errors[0].message, "values" in batch.errors[1].message] == [True, True]
        assert (batch.responses[2].arm_id, server.counts()) == ("b", (1, 0))
        with fails("INVALID_ARGUMENT", "cannot have values"):
            server.stub.UpsertArms(pb.UpsertArmsRequest(arms=valued.arms))
