"""Resets and changes of settings under traffic, and replicas that miss them."""

import pytest

from logucb import Client
from tests.faults import faults
from tests.faults.rig import Rig
from tests.support.models import managed, names, status
from tests.support.redis_servers import wait_until
from tests.support.requests import fails, report, select, teach
from tests.support.server import serve_in_thread


def test_callers_on_both_transports_notice_no_reset_or_change_of_settings(tmp_path):
    with Rig(tmp_path, http_port=0) as rig:
        for changes in (
            [faults.reset_model],
            [faults.change_settings] * 2,
            [faults.reset_model] * 3,
            [faults.reset_arm],
        ):
            with rig.traffic():
                for change in changes:
                    change(rig)
                    rig.callers.advance(4)
            assert rig.callers.endings("select") == rig.callers.endings("report") == {"OK"}
        assert rig.callers.ledger.before_resets.impressions


@pytest.mark.parametrize("reset", [False, True])
def test_the_audit_notices_a_reset_that_did_not_happen_and_a_loss_after_one_that_did(tmp_path, reset):
    with Rig(tmp_path, replicas=1) as rig:
        with rig.callers.running(), rig.callers.ledger.resetting():
            if reset:
                faults.reset_model(rig)
        if reset:
            with Client(rig.servers[0].address) as client:
                client.reset_model("default", confirm="default")
        with pytest.raises(AssertionError, match="acknowledged and lost" if reset else "kept"), rig.traffic():
            pass


@pytest.mark.parametrize("times", [0, 2])
def test_the_audit_notices_an_arm_that_was_not_reset_or_was_reset_twice(tmp_path, times):
    with Rig(tmp_path, replicas=1) as rig, Client(rig.servers[0].address) as client:
        # The best arm may starve the others, and the audit can tell only from an arm that is shown.
        client.update_model("default", {"policy": "uniform"})
        with rig.callers.running():
            rig.callers.advance(30)
            with rig.callers.ledger.resetting_arm("a"):
                if times:
                    client.reset_arm("a")
            rig.callers.advance(30)
            if times:
                client.reset_arm("a")
        with pytest.raises(AssertionError, match="counted wrongly: a has"):
            rig.audit()


def test_a_replica_that_was_cut_off_follows_every_change_and_passes_nothing_old_on(tmp_path):
    with Rig(tmp_path, replicas=1) as rig, managed(serve_in_thread(tmp_path, redis_url=rig.url)) as other:
        cut_off, client = rig.servers[0], other.client
        for name in ("deleted", "changed"):
            client.create_model(name)
            teach(cut_off, 5, 1, model=name)
        old = teach(cut_off, 50, 10)[-1]
        with rig.proxy.closed():
            client.reset_model("default", confirm="default")
            client.delete_model("deleted", confirm="deleted")
            client.update_model("changed", {"policy": "greedy"})
            client.create_model("new")
            meanwhile = select(cut_off)
            assert not meanwhile.recorded
            with fails("NOT_FOUND"):
                select(cut_off, model="new")
        wait_until(lambda: names(cut_off) == ["changed", "default", "new"], "the new list of models")
        wait_until(lambda: status(cut_off, "changed").policy == "greedy", "the new settings")
        assert not report(cut_off, old)
        with fails("NOT_FOUND"):
            report(cut_off, meanwhile)
        assert (cut_off.counts(), other.counts(), cut_off.counts("changed")) == ((0, 0), (0, 0), (5, 1))
