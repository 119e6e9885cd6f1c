"""Redis holds all that it should, and a replica does not hear of it."""

import pytest

from tests.faults import faults
from tests.faults.rig import Rig


@pytest.mark.parametrize("write", faults.WRITES)
def test_a_reply_is_dropped_after_the_write_was_applied(tmp_path, write):
    with Rig(tmp_path, select_wait=0.1, store_timeout=0.5) as rig:
        for silent in (False, True):
            with rig.traffic():
                faults.drop_reply(rig, write, silent)


def test_a_flushed_script_cache_goes_unnoticed(tmp_path):
    with Rig(tmp_path) as rig, rig.traffic():
        for _ in range(5):
            faults.flush_scripts(rig)
            rig.callers.advance(4)
        assert rig.client().info("errorstats")["errorstat_NOSCRIPT"]["count"] >= 5
    assert rig.callers.endings("select") == rig.callers.endings("report") == {"OK"}


def test_a_replica_is_paused_until_the_stream_is_trimmed_past_it(tmp_path):
    with Rig(tmp_path, processes=1) as rig:
        with rig.traffic():
            faults.pause_replica_until_trimmed_past(rig)
        paused = rig.servers[0]
        assert paused.metric("reloads_total") >= 1
        assert paused.metric("stream_gaps_total") == 0
