import pytest

from logucb.engine.shadow.challenger import Bandit
from logucb.v1 import bandit_pb2 as pb
from logucb_core import StateError
from tests.support.redis_servers import wait_until
from tests.support.requests import arms, choice, estimates, report, report_batch, select, select_batch, teach

MODEL = '[models.default]\npolicy = "uniform"\n'
GREEDY = '[models.default.challengers.rival]\npolicy = "greedy"\nfloor = 0\n'
THEORY = '[models.default.challengers.rival]\nbonus = "theory"\ndimension = 2\nnorm_bound = 3\nhorizon = 99\n'
VECTORS = {"a": [1, 0], "b": [0, 1]}


def rival(server):
    (result,) = server.stub.GetModel(pb.GetModelRequest(), timeout=30).challengers
    return result


def test_it_is_scored_before_it_learns_the_outcome_however_late_it_runs(serve, challenger):
    step = challenger(MODEL + GREEDY, "rival")
    step()
    with serve(MODEL + GREEDY) as server:
        answers = select_batch(server, [choice()] * 200).responses
        report_batch(server, [answer for answer in answers if answer.arm_id == "a"][:50])
        step()
        # Had it seen those clicks, it would have chosen "a" and doubled them.
        result = rival(server)
        assert (result.impressions, result.clicks, result.lift.value, result.skipped) == (200, 50, 0, 0)
        later = select_batch(server, [choice()] * 200).responses
        step()
        report_batch(server, [answer for answer in later if answer.arm_id == "a"][:50])
        assert rival(server).lift.value == pytest.approx(0.5)
        assert server.metric("shadow_lift", challenger="rival", bound="estimate") == pytest.approx(0.5)


def test_each_decision_counts_once_with_two_challengers_retries_and_deferred_ones(serve, challenger):
    toml = MODEL + GREEDY
    first, second = challenger(toml, "rival"), challenger(toml, "rival")
    first(), second()
    with serve(toml) as server:
        server.stub.UpsertArms(pb.UpsertArmsRequest(arms=arms({"x": {"size": 1}, "y": {"size": 2}})))
        before, after, _ = (select(server, "abc", deferred=True) for _ in range(3))
        repeated = [select(server, (), request_id="once") for _ in range(2)]
        select(server, dry_run=True)
        report(server, before)
        first(), second()
        for answer, click in [(after, False), (after, True), (before, True), *((a, True) for a in repeated)]:
            report(server, answer, click)
        second(), first()
        result = rival(server)
        assert (result.impressions, result.clicks) == server.counts() == (3, 3)
        assert (result.decisions, result.skipped) == (5, 0)


def test_what_a_late_challenger_skips_is_counted_and_its_clicks_are_left_out_too(serve, challenger):
    step = challenger(MODEL + GREEDY, "rival", max_lag=0)
    step()
    with serve(MODEL + GREEDY) as server:
        answers = select_batch(server, [choice()] * 30).responses
        step()
        report_batch(server, answers)
        result = rival(server)
        assert (result.skipped, result.impressions, result.clicks) == (30, 0, 0)
        assert server.metric("shadow_skipped", challenger="rival") == 30


def test_a_full_buffer_is_sampled_and_the_rest_is_counted_as_skipped(serve, challenger, store):
    toml = MODEL + 'challenger_buffer = "64KiB"\n' + GREEDY
    step = challenger(toml, "rival")
    step()
    with serve(toml) as server:
        select_batch(server, [choice()] * 3000)
        step()
        result = rival(server)
    assert 400 < result.impressions == 3000 - result.skipped < 1000
    assert store.memory_usage("logucb:v1:{default}:feed") < 64 << 10


def test_a_challenger_that_fails_or_refuses_skips_and_says_why(serve, challenger, monkeypatch):
    step = challenger(THEORY, "rival")
    step()
    with serve(THEORY) as server:
        select_batch(server, [choice(VECTORS), choice({"a": [5, 0], "b": [0, 5]})])
        step()
        assert (rival(server).impressions, rival(server).skipped) == (1, 1)
        assert "it refused a request" in rival(server).note
        monkeypatch.setattr(Bandit, "list_distribution", lambda *_, **__: 1 / 0)
        assert select(server, VECTORS).recorded
        step()
        assert (rival(server).skipped, "ZeroDivisionError" in rival(server).note) == (2, True)


def test_changed_settings_start_new_sums_from_all_that_the_model_has_learned(serve, challenger):
    with serve(MODEL + GREEDY) as server:
        step = challenger(MODEL + GREEDY, "rival")
        step()
        teach(server, 50, 25)
        teach(server, 50, 0, "ba")
        step()
        assert rival(server).impressions == 100
    changed = MODEL + GREEDY + 'half_life = "1d"'
    with serve(changed) as server:
        step = challenger(changed, "rival")
        step()
        teach(server, 10, 0)
        step()
        assert (rival(server).impressions, rival(server).agreement.value) == (10, 1)


def test_one_that_the_stream_has_left_behind_starts_from_the_models_checkpoint(serve, challenger):
    toml = MODEL + "checkpoint_interval = 0.01\n" + GREEDY
    step = challenger(toml, "rival")
    step()
    with serve(toml) as server:
        for count, (clicks, candidates) in enumerate([(25, "ab"), (0, "ba"), (0, "ba")]):
            teach(server, 50, clicks, candidates)
            wait_until(lambda: server.metric("checkpoints_total") > count, "a checkpoint")  # noqa: B023
    with serve(toml) as server:
        step()
        teach(server, 10, 0)
        step()
        result = rival(server)
    assert (result.resets, result.skipped, result.impressions, result.agreement.value) == (1, 150, 10, 1)


def test_its_checkpoint_is_kept_if_it_is_newer_and_replaced_if_it_is_corrupt(serve, challenger, store):
    toml = MODEL + GREEDY
    with serve(toml) as server:
        teach(server, 10, 5)
        challenger(toml, "rival")(save=True)
        (key,) = store.keys("*:challenger:*")
        good = store.get(key)
        store.set(key, newer := good[:8] + b"\x63" + good[9:])
        with pytest.raises(StateError, match="format version 99"):
            challenger(toml, "rival")()
        assert (store.get(key), rival(server).resets) == (newer, 0)
        store.set(key, corrupt := good[:-1] + bytes([good[-1] ^ 1]))
        challenger(toml, "rival")(save=True)
        assert store.get(key) != corrupt
        assert rival(server).resets == 1


@pytest.mark.parametrize("table", [THEORY, GREEDY + 'half_life = "20ms"\n'])
def test_promotion_keeps_what_the_challenger_learned_under_its_own_settings(serve, challenger, store, table):
    alone = table.replace("default.challengers.rival", "default")
    step = challenger(table, "rival")
    step()
    with serve(table) as server:
        for clicks in (9, 1):
            teach(server, 30, clicks, VECTORS)
            step(save=True)
    (key,) = store.keys("*:challenger:*")
    learned = store.get(key)
    for _ in range(2):
        with serve(f'[models.default]\npromote = "rival"\n{table}') as server:
            assert server.counts() == (60, 10)
            assert store.get("logucb:v1:{default}:checkpoint") == learned
            promoted = estimates(server, VECTORS)
    with serve(alone) as server:
        assert estimates(server, VECTORS) == promoted
