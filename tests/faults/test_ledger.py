"""The audit must notice each way in which a service could go wrong."""

import pytest

from tests.faults.rig import Rig
from tests.support.requests import report, select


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
