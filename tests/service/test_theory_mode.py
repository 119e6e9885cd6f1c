"""A theory-mode model, from a TOML file, through a real server and a real Redis."""

import math

import grpc
import pytest

from logucb.v1 import bandit_pb2 as pb
from logucb_core import SettingsError
from tests.support.redis_servers import wait_until
from tests.support.server import ServerProcess, serve_in_thread

PAPER = 'bonus = "theory"\ndimension = 2\nnorm_bound = 2.5\nregularization = 4\ndelta = 0.5\n'
ARMS = {"a": [1, 0], "b": [0.6, 0.8]}


def request(model, arms=ARMS, **fields):
    candidates = [pb.Arm(id=name, features=pb.Features(vector=x)) for name, x in arms.items()]
    return pb.SelectArmRequest(model=model, arms=candidates, **fields)


def describe(server, model):
    return server.stub.GetModel(pb.GetModelRequest(model=model))


def click(server, decision):
    server.stub.ReportReward(pb.ReportRewardRequest(id=decision.id, click=True))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    toml = "".join(f"[models.{name}]\n{PAPER}" for name in ("strict", "late", "batched", "served"))
    toml += f'[models.stale]\n{PAPER}max_staleness = "1s"\n'
    toml += "".join(
        f'[models.{name}]\n{PAPER}policy = "{name}"\n' for name in ("logucb1", "glm-ucb", "thompson")
    )
    with serve_in_thread(tmp_path_factory.mktemp("theory"), toml) as running:
        yield running


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (request("strict", {"a": [1, 0], "b": [1, 1]}), "arms[1].features.vector has norm 1.414"),
        (
            request("strict", {"a": [2, 0]}, served=pb.ServedArm(arm_id="a")),
            "arms[0].features.vector has norm 2",
        ),
        (request("strict", {"a": [0, 2]}, deferred=True), "arms[0].features.vector has norm 2"),
        (request("strict", {"a": [1, 0, 0]}), "arms[0].features.vector has length 3"),
        (
            request("strict", context_features=pb.Features(numeric={"hour": 3})),
            "context_features must be empty",
        ),
    ],
)
def test_input_that_breaks_the_assumptions_is_refused_by_name(server, bad, message):
    with pytest.raises(grpc.RpcError) as refusal:
        server.stub.SelectArm(bad)
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert message in refusal.value.details()
    assert server.counts("strict") == (0, 0)
    assert describe(server, "strict").guarantee_holds


def test_the_guarantee_holds_until_a_click_is_late(server):
    for _ in range(5):
        click(server, server.stub.SelectArm(request("late")))
        earlier = server.stub.SelectArm(request("late"))
    model = describe(server, "late")
    assert (model.policy, model.bonus, model.guarantee_holds) == ("logucb2", "theory", True)
    server.stub.SelectArm(request("late"))
    click(server, earlier)
    model = describe(server, "late")
    assert not model.guarantee_holds
    assert "at round 12, a click was not for the latest impression" in model.guarantee_note


def test_batches_served_arms_and_staleness_each_end_it(server):
    server.stub.BatchSelectArm(pb.BatchSelectArmRequest(requests=[request("batched")] * 2))
    server.stub.SelectArm(request("served", served=pb.ServedArm(arm_id="a")))
    for name, reason in {"batched": "batch", "served": "another system", "stale": "max_staleness"}.items():
        model = describe(server, name)
        assert not model.guarantee_holds
        assert reason in model.guarantee_note


def test_the_other_policies_serve_with_their_own_bonuses(server):
    # At round 1, V = kappa lambda I, with lambda = 4, S = 2.5 and delta = 0.5.
    kappa = 2 + 2 * math.cosh(2.5)
    gamma = 6 + math.log(8 * (1 + 1 / 32))
    beta = 5 + math.sqrt(math.log(2) + 4 * math.log(1 + 1 / (8 * kappa)))
    expected = {"logucb1": math.sqrt(24) * gamma / 8, "glm-ucb": math.sqrt(kappa) * beta / 2, "thompson": 0}
    for name, bonus in expected.items():
        answer = server.stub.SelectArm(request(name, {"a": [1, 0], "b": [0, 1]}))
        assert answer.bonus == pytest.approx(bonus)
        assert 0 < answer.probability < 1
        assert describe(server, name).guarantee_holds == (name == "logucb1")


def show(server, rounds, clicks):
    batch = pb.BatchSelectArmRequest(requests=[request("paper", {"a": ARMS["a"]})] * rounds)
    decisions = server.stub.BatchSelectArm(batch).responses
    rewards = [pb.ReportRewardRequest(id=decision.id, click=True) for decision in decisions[:clicks]]
    if rewards:
        server.stub.BatchReportReward(pb.BatchReportRewardRequest(requests=rewards))


def view(server):
    model = describe(server, "paper")
    candidates = server.stub.SelectArm(request("paper", explain=True, dry_run=True)).candidates
    counts = [model.impressions, model.clicks, model.constraints_held, model.constraints_active]
    return counts + [value for arm in candidates for value in (arm.click_rate, arm.bonus)]


def events_replayed(caplog):
    """By the latest start."""
    loads = [record for record in caplog.records if hasattr(record, "events_replayed")]
    return [record.events_replayed for record in loads if record.model == "paper"][-1]


def test_w_t_survives_kill_9_in_the_stream_and_then_in_a_checkpoint(tmp_path, caplog):
    caplog.set_level("INFO", "logucb")
    toml = f'[models.paper]\n{PAPER}checkpoint_interval = "1d"\n'
    with ServerProcess(tmp_path, toml) as server:
        show(server, 3000, 1500)
        # A model's first checkpoint comes at once. What follows it, and so W_t, is in the stream alone.
        wait_until(lambda: server.metric("checkpoints_total", model="paper"), "the first checkpoint")
        assert describe(server, "paper").constraints_held == 0
        show(server, 4000, 0)
        before = view(server)
    assert before[:4] == [7000, 1500, 1, 1]
    # The MLE is near 1500 / 7000. Only the constraint keeps the estimate above that.
    assert before[4] > 0.27

    with serve_in_thread(tmp_path, toml) as server:
        assert events_replayed(caplog) >= 4000
        assert view(server) == pytest.approx(before, rel=1e-6)

    with (
        pytest.raises(SettingsError, match=r"norm_bound is 3\.0, and the stored model was learned with 2\.5"),
        serve_in_thread(tmp_path, toml.replace("2.5", "3")),
    ):
        pass

    with serve_in_thread(tmp_path, toml) as server:
        assert events_replayed(caplog) == 0
        assert view(server) == pytest.approx(before, rel=1e-6)
        assert "at round 1, impressions came in a batch" in describe(server, "paper").guarantee_note
