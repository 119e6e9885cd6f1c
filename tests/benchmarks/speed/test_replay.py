import pytest

from benchmarks.replay.commands import Usage
from benchmarks.speed import replay


def test_the_target_is_on_the_wall_clock_and_both_sides_read_the_same_log(monkeypatch):
    logs = []

    def taking(seconds, cpu_seconds):
        def run(log, events):
            logs.append(log.read_text())
            assert logs[-1].count("shared |") == events
            return Usage(seconds, cpu_seconds, 0, "")

        return run

    monkeypatch.setattr(replay, "run_replay", taking(2, 2))
    monkeypatch.setattr(replay, "run_explore_eval", taking(1.5, 3))
    findings = list(replay.replay(1000))
    assert [(found.ratio, found.missed) for found in findings] == 2 * [
        (pytest.approx(0.75), True),
        (1.5, False),
    ]
    assert logs[::2] == logs[1::2]
    assert ["price" in log for log in logs[2::2]] == [False, True]
