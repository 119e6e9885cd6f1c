"""The audit must notice each way in which a service could go wrong."""

import random

import pytest

from tests.faults.ledger import Order
from tests.faults.rig import Rig
from tests.support.requests import report, select, select_batch


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, replicas=1) as running:
        with running.callers.running():
            pass
        yield running


def test_an_impression_too_many_is_noticed(rig):
    select(rig.servers[0])
    with pytest.raises(AssertionError, match="counted wrongly"):
        rig.audit()


def test_a_click_too_many_is_noticed(rig):
    decisions = [d for order in rig.callers.ledger.orders for d in order.decisions]
    report(rig.servers[0], next(d.id for d in decisions if not d.deferred and not d.outcome))
    with pytest.raises(AssertionError, match="counted wrongly"):
        rig.audit()


def test_a_loss_is_noticed(rig):
    rig.client().flushall()
    with pytest.raises(AssertionError, match="acknowledged and lost"), rig.traffic():
        pass


def test_a_double_count_cannot_hide_a_loss(rig):
    ledger = rig.callers.ledger
    order = next(o for o in ledger.orders if o.form == "unary" and not o.decisions[0].deferred)
    # As if this request had been lost, and another counted twice.
    order.batch.requests[0].request_id = "acknowledged and not stored"
    assert rig.servers[0].counts() == ledger.counts()
    with pytest.raises(AssertionError, match="counted wrongly"):
        rig.audit()


def test_a_list_that_counts_only_in_part_is_noticed(rig):
    rng, server = random.Random(0), rig.servers[0]
    orders = iter(lambda: Order(rng), None)
    order = next(
        o for o in orders if o.form == "unary" and len(o.decisions) == 3 and not o.decisions[0].deferred
    )
    # The service defers what the ledger takes as shown, so it counts only the placements that are reported.
    order.batch.requests[0].deferred = True
    (answer,) = select_batch(server, order.batch.requests).responses
    for decision, placement in zip(order.decisions, answer.ranking, strict=True):
        decision.id, decision.outcome = placement.id, None
    report(server, answer.ranking[0], click=False)
    rig.callers.ledger.orders.append(order)
    with pytest.raises(AssertionError, match="counted wrongly"):
        rig.audit()
