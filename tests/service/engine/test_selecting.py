import math
from collections import Counter

import numpy as np
import pytest

from logucb.v1 import bandit_pb2 as pb
from logucb_core import Settings
from tests.support.requests import choice, estimates, fails, report, select, select_batch, teach

THEORY = '[models.paper]\nbonus = "theory"\ndimension = 2\nnorm_bound = 2\nhorizon = 100\n'


def test_the_default_model_learns_which_arm_suits_which_context(server):
    for order, country in (("ab", "FR"), ("ba", "DE")):
        teach(server, 300, 40, order, {"country": country})
        teach(server, 300, 2, order[::-1], {"country": country})
    for best, country in (("a", "FR"), ("b", "DE")):
        answer = select(server, "ab", {"country": country}, explain=True)
        chances = {item.arm_id: item.probability for item in answer.candidates}
        assert chances[best] == pytest.approx(1 - Settings().random_share / 2)
        assert answer.probability == chances[answer.arm_id]
    assert server.counts() == (1202, 84)


def test_reported_probabilities_are_the_frequencies_of_choice(serve):
    with serve("[models.default]\nfloor = 0.3") as server:
        teach(server, 200, 100, "abc")
        answers = select_batch(server, [choice("abc", dry_run=True)] * 3000).responses
    for (_, chance), count in Counter((a.arm_id, a.probability) for a in answers).items():
        # The server's draws cannot be seeded. Six standard errors are exceeded twice in a billion runs.
        assert abs(count - 3000 * chance) < 6 * math.sqrt(3000 * chance * (1 - chance))


def test_every_wire_form_of_vectors_means_the_same(server):
    matrix, context = np.array([[1, 0, 2], [0, 3, -1]], "<f4"), np.array([0.5, 2], "<f4")
    listed = dict(zip("ab", matrix.tolist(), strict=True))
    packed = {"arm_ids": "ab", "arm_vectors": matrix.tobytes()}
    teach(server, 50, 5, listed, context.tolist())
    select_batch(server, [choice([], pb.Features(packed_vector=context.tobytes()), "b", **packed)] * 50)
    expected = estimates(server, listed, context.tolist())
    each = {
        arm_id: pb.Features(packed_vector=row.tobytes()) for arm_id, row in zip("ab", matrix, strict=True)
    }
    assert estimates(server, [], pb.Features(packed_vector=context.tobytes()), **packed) == expected
    assert estimates(server, each, context.tolist()) == expected
    assert estimates(server, {"a": [0, 3, -1], "b": [1, 0, 2]}, context.tolist()) != expected


def test_a_served_arm_is_what_is_learned_and_has_its_estimate_returned(server):
    teach(server, 100, 10, "ba")
    answer = select(server, served=pb.ServedArm(arm_id="b", probability=0.25), explain=True)
    assert answer.served_click_rate == answer.candidates[1].click_rate
    best = server.stub.GetModel(pb.GetModelRequest(top_arms=5)).top_arms
    assert [(arm.arm_id, arm.impressions, arm.clicks) for arm in best] == [("b", 101, 10)]
    assert not select(server).HasField("served_click_rate")


def test_a_dry_run_stores_nothing(server, store):
    answer = select(server, {"a": [1, 2]}, dry_run=True, request_id="r")
    assert (answer.arm_id, answer.id, answer.recorded, store.dbsize()) == ("a", "", False, 0)


def test_a_retry_gets_the_first_answer_on_any_replica_and_counts_once(server, serve):
    request = choice("abcdefgh", request_id="r{1}", explain=True)
    with serve() as other:
        calls = [replica.stub.SelectArm.future(request) for replica in (server, other) * 8]
        assert len({call.result().SerializeToString() for call in calls}) == 1
        mixed = select_batch(
            other, [choice(), request, choice(request_id="s"), choice(request_id="s"), choice()]
        )
    assert mixed.responses[1] == calls[0].result()
    assert mixed.responses[2] == mixed.responses[3]
    assert [report(server, answer) for answer in mixed.responses] == [False, False, False, True, False]
    assert server.counts() == (4, 4)


def test_one_request_id_covers_a_batch(server):
    requests = [choice("abcd"), choice("aa"), choice(request_id="x"), choice(deferred=True)]
    first = select_batch(server, requests, request_id="x")
    assert select_batch(server, requests, request_id="x") == first
    assert server.counts() == (2, 0)
    (error,) = select_batch(server, [choice()] * 2, request_id="x").errors
    assert (error.index, "request_id" in error.message) == (1, True)


def test_each_request_sees_all_that_any_replica_has_acknowledged(server, serve):
    with serve() as other:
        for _ in range(10):
            report(server, select(server))
            assert estimates(other) == pytest.approx(estimates(server), rel=1e-9)


def test_max_staleness_spares_the_read(serve, store):
    def scripts_run():
        return store.info("commandstats")["cmdstat_evalsha"]["calls"]

    with serve('[models.default]\nmax_staleness = "1h"') as server:
        before = scripts_run()
        for _ in range(50):
            select(server, dry_run=True)
        assert scripts_run() - before < 25


BAD = [
    (choice(context={"price": math.nan}), "context_features.numeric['price'] is nan"),
    (choice({"a": {"size": 1}, "b": {"size": -math.inf}}), "arms[1].features.numeric['size'] is -inf"),
    (choice({"a": [1, 2], "b": [3, math.inf]}), "arms[1].features.vector[1] is inf"),
    (choice(context=[math.nan]), "context_features.vector[0] is nan"),
    (choice("aba"), "arms[2].id 'a' is a duplicate"),
    (choice(["a", ""]), "arms[1].id is empty"),
    (choice({"a": [1, 2], "b": [1]}), "arms[1].features.vector has length 1"),
    (choice({"a": [1, 2, 3]}), "features.vector has length 3, and this model's have 2"),
    (choice(context=[1, 2]), "context_features.vector has length 2, and this model's have 1"),
    (choice(served="c"), "served.arm_id 'c' is not a candidate"),
    (choice(served=pb.ServedArm()), "served.arm_id '' is not a candidate"),
    *(
        (choice(served=pb.ServedArm(arm_id="a", probability=p)), "served.probability")
        for p in (0, 1.1, math.nan)
    ),
    (choice(arm_ids="a"), "arms and arm_ids are both set"),
    (choice([], arm_ids="aa"), "arm_ids: "),
    (choice([], arm_vectors=bytes(8)), "arm_vectors needs arm_ids"),
    (choice([], arm_ids="ab", arm_vectors=bytes(12)), "arm_vectors has 12 bytes"),
    (choice([], arm_ids="a", arm_vectors=b"\xff" * 8), "arm_vectors: "),
    (choice(context=pb.Features(packed_vector=b"abc")), "context_features.packed_vector has 3 bytes"),
    (choice(context=pb.Features(packed_vector=bytes(4), vector=[1])), "both vector and packed_vector"),
    (choice(["x" * 1025]), "arms[0].id has 1,025 characters"),
    (choice(["\U0001f600" * 1024] * 2), "is a duplicate"),
    (choice(request_id="x" * 1025), "request_id has 1,025 characters"),
    (choice(map(str, range(10_001))), "arms has 10,001 items"),
    (choice(context={str(i): 1 for i in range(4097)}), "4,097 named features"),
    (choice({"a": [0] * 4097}), "4,097 values"),
    (choice(context={"x" * 1025: 1}), "a name in context_features"),
    (choice(context={"url": "x" * 8193}), "a value in context_features.categorical"),
    (choice(context={"url": "x" * 300_000}), "bytes, and the limit is 262,144"),
]


def test_bad_input_is_refused_by_field_and_changes_nothing(server, store):
    select(server, {"a": [1, 2]}, [1])
    writes = store.hget("logucb:v1:{default}:meta", "writes")
    for request, message in BAD:
        with fails("INVALID_ARGUMENT", message):
            server.stub.SelectArm(request)
    with fails("NOT_FOUND", "model 'nope' is unknown"):
        select(server, model="nope")
    with fails("FAILED_PRECONDITION", "no registered arms"):
        select(server, [])
    with fails("INVALID_ARGUMENT", "not a valid SelectArmRequest"):
        server.new_channel().unary_unary("/logucb.v1.BanditService/SelectArm")(b"\xff\xff")
    with fails("INVALID_ARGUMENT", "requests has 10,001 items"):
        select_batch(server, [choice()] * 10_001)
    with fails("INVALID_ARGUMENT", "candidates to explain"):
        select_batch(server, [choice(map(str, range(1000)), explain=True)] * 101)
    with fails("RESOURCE_EXHAUSTED"):
        select(server, arm_vectors=bytes(17 << 20))
    assert store.hget("logucb:v1:{default}:meta", "writes") == writes


def test_a_batch_goes_on_past_its_bad_items_and_across_models(serve):
    with serve("[models.other]") as server:
        requests = [
            choice({"a": [1]}),
            choice("aa"),
            choice("c", model="other"),
            choice(model="x"),
            choice({"a": [1, 2]}),
        ]
        answer = select_batch(server, requests)
        assert [item.arm_id for item in answer.responses] == ["a", "", "c", "", ""]
        assert [(error.index, error.code) for error in answer.errors] == [(1, 3), (3, 5), (4, 3)]
        assert (server.counts(), server.counts("other")) == ((1, 0), (1, 0))
        assert not select_batch(server, []).responses


def test_two_replicas_cannot_fix_different_vector_lengths(serve):
    toml = '[models.default]\nmax_staleness = "1h"'
    with serve(toml) as first, serve(toml) as second:
        select(first, {"a": [1, 2]})
        with fails("INVALID_ARGUMENT", "length 3, and this model's have 2"):
            select(second, {"a": [1, 2, 3]})
        assert second.counts() == (1, 0)


def test_extreme_values_do_not_poison_a_model(server):
    teach(server, 500, 5, context={"x": 1})
    for value in (1e300, -1.7e308, 5e-324):
        report(server, select(server, {"a": {"y": value}, "b": [3e38]}, {"x": value}))
    assert 0.003 < estimates(server, context={"x": 1})[0] < 0.05
    assert server.counts() == (503, 8)


def test_a_theory_model_refuses_what_breaks_its_assumptions_and_says_when_the_guarantee_ends(serve):
    with serve(THEORY) as server:
        with fails("INVALID_ARGUMENT", "norm"):
            select(server, {"a": [1, 1]}, model="paper")
        arms, ask = {"a": [0.6, 0.8], "b": [1, 0]}, pb.GetModelRequest(model="paper")
        report(server, select(server, arms, model="paper"))
        assert server.stub.GetModel(ask).guarantee_holds
        select(server, arms, served="a", model="paper")
        expected = estimates(server, arms, model="paper")
    with serve(THEORY) as server:
        model = server.stub.GetModel(ask)
        assert (model.bonus, model.guarantee_holds, model.impressions) == ("theory", False, 2)
        assert "another system" in model.guarantee_note
        assert estimates(server, arms, model="paper") == pytest.approx(expected)


def test_a_scratch_twin_teaches_its_model_nothing_and_its_keys_expire(server, store):
    teach(server, 5, 1, model="default+scratch", request_id="r")
    assert (server.counts("default+scratch"), server.counts()) == ((1, 1), (0, 0))
    assert all(0 < store.ttl(key) <= 600 for key in store.scan_iter())
    assert server.stub.ListModels(pb.ListModelsRequest()).models == ["default"]
    with fails("NOT_FOUND"):
        server.counts("default+scratch+scratch")
