import json
import subprocess
import sys


def test_a_short_run_learns_through_a_server_and_is_not_judged(request):
    command = [
        sys.executable,
        "-m",
        "benchmarks.served_regret",
        "--worlds=dense",
        "--seeds=1",
        "--rounds=20000",
    ]
    done = subprocess.run(
        [*command, "--json"], cwd=request.config.rootpath, stdout=subprocess.PIPE, check=True
    )
    result = json.loads(done.stdout)["dense"]
    assert result["met"] is None
    assert 0 < result["value"] < 0.8
