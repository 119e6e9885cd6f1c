import re
import tempfile

from logucb.cli import main
from tests.support.server import serve_in_thread


def test_it_beats_random_choice_and_leaves_nothing_behind(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert main(["demo", "--rounds=10000"]) == 0
    output = capsys.readouterr()
    random, ours, best = map(float, re.findall(r"(?m)([\d.]+)%$", output.out))
    assert random + (best - random) / 4 < ours <= best
    assert "ads/s" in output.err
    assert list(tmp_path.iterdir()) == []


def test_against_a_running_service_it_teaches_only_the_twin(tmp_path):
    with serve_in_thread(tmp_path) as server:
        assert main(["demo", "--rounds=300", f"--address={server.address}"]) == 0
        assert (server.counts("default+scratch")[0], server.counts()) == (300, (0, 0))
