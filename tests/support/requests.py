"""Short ways to build the contract's messages, and to check how a call fails."""

import contextlib

import grpc
import pytest

from logucb.v1 import bandit_pb2 as pb


def features(value):
    """From a dict (text is categorical, numbers are numeric) or a list (a vector)."""
    if not isinstance(value, dict):
        return value if isinstance(value, pb.Features) else pb.Features(vector=value)
    texts = {name: item for name, item in value.items() if isinstance(item, str)}
    return pb.Features(categorical=texts, numeric={n: v for n, v in value.items() if n not in texts})


def arms(value):
    """From ids, or from a dict of id to features."""
    if isinstance(value, dict):
        return [pb.Arm(id=arm_id, features=features(item)) for arm_id, item in value.items()]
    return [pb.Arm(id=arm_id) for arm_id in value]


def choice(candidates="ab", context=None, served=None, **fields):
    """A SelectArmRequest."""
    return pb.SelectArmRequest(
        arms=arms(candidates),
        context_features=features(context),
        served=pb.ServedArm(arm_id=served) if isinstance(served, str) else served,
        **fields,
    )


def select(server, *args, **fields):
    return server.stub.SelectArm(choice(*args, **fields), timeout=30)


def select_batch(server, requests, **fields):
    return server.stub.BatchSelectArm(pb.BatchSelectArmRequest(requests=requests, **fields), timeout=30)


def report(server, decision, click=True):
    """Report on a response or an id, and return whether that was a duplicate."""
    request = pb.ReportRewardRequest(id=getattr(decision, "id", decision), click=click)
    return server.stub.ReportReward(request, timeout=30).duplicate


def report_batch(server, decisions, click=True):
    requests = [pb.ReportRewardRequest(id=getattr(item, "id", item), click=click) for item in decisions]
    return server.stub.BatchReportReward(pb.BatchReportRewardRequest(requests=requests), timeout=30)


def teach(server, count, clicks, candidates="ab", context=None, **fields):
    """Show the first candidate `count` times, and click it `clicks` times."""
    request = choice(candidates, context, served=next(iter(candidates)), **fields)
    responses = select_batch(server, [request] * count).responses
    assert all(response.recorded for response in responses)
    assert not report_batch(server, responses[:clicks]).errors
    return responses


def estimates(server, *args, **fields):
    """Each candidate's click rate and then each one's bonus, learning nothing."""
    candidates = select(server, *args, explain=True, dry_run=True, **fields).candidates
    return [item.click_rate for item in candidates] + [item.bonus for item in candidates]


@contextlib.contextmanager
def fails(code, text=""):
    """The block must raise the status of that name, with the text in its message."""
    with pytest.raises(grpc.RpcError) as caught:
        yield
    assert caught.value.code().name == code, caught.value.details()
    assert text in caught.value.details()
