"""Faults while a model thins its impressions."""

from logucb.engine import thinning
from tests.faults import faults
from tests.faults.rig import BUSY, Rig


def test_a_thinned_model_loses_nothing_and_counts_nothing_twice(tmp_path, monkeypatch):
    # The callers are few and click often, which would otherwise leave nothing to thin.
    monkeypatch.setattr(thinning, "_CLICKS_IN_A_RUN", 8)
    monkeypatch.setattr(thinning, "_RUNS", 1)
    with Rig(tmp_path, toml=f'{BUSY}max_staleness = "20ms"\nthin_above = 1\n') as rig:
        with rig.traffic():
            faults.drop_reply(rig, "decision", False)
            faults.kill_redis(rig, "decision")
        with rig.traffic():
            faults.reset_arm(rig)
        assert rig.servers[0].metric("model_impressions_left_out") > 0.2 * rig.servers[0].counts()[0]
