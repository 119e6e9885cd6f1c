"""Install the project from a built wheel and from a git URL, and serve a decision and a click from each.

Each goes into a new environment outside the checkout, with no extras. A third gets the lowest version of each
dependency that pyproject.toml allows, and runs a few of the tests.
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
import tomllib
import venv
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "LOGUCB_", "GIT_"))}

FIRST_CLICK = """
import pathlib, sys
import logucb, logucb_core
for package in (logucb, logucb_core):
    assert (pathlib.Path(package.__file__).parent / "py.typed").resolve(True).is_relative_to(sys.prefix)
assert (pathlib.Path(logucb.__file__).parent / "v1/bandit.proto").is_file()
assert (pathlib.Path(logucb.__file__).parent / "server/http/static/console.js").is_file()
with logucb.Client(sys.argv[1]) as client:
    decision = client.select({"country": "FR"}, ["red", "blue"])
    assert decision.recorded and decision.arm_id in ("red", "blue"), decision
    assert not client.report(decision.id).duplicate
    model = client.get_model()
    assert (model.impressions, model.clicks) == (1, 1), model
"""
# The clients, the server on the embedded store and behind Sentinel, stored models, and Parquet.
SMOKE_TESTS = (
    "tests/service/client/test_api.py",
    "tests/service/test_topologies.py::test_replicas_share_everything_and_a_new_one_catches_up[sentinel]",
    "tests/service/store/test_transport.py::test_a_silence_is_named_and_leaves_no_part_of_a_command",
    "tests/service/store/test_old_redis_py.py",
    "tests/fixtures/test_library_states.py",
    "tests/service/offline/readers/test_tables.py",
)


def run(*command: str | Path, cwd: Path) -> str:
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, timeout=300)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def wheel(folder: Path) -> str:
    """A wheel that is built from the source archive, so that a file missing from either shows."""
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    return str(next(folder.glob("*.whl")))


def git_url(folder: Path) -> str:
    """A repository of the work tree as it is now, committed or not."""
    repository = folder / "logucb.git"
    run("git", "init", "--bare", repository, cwd=folder)
    git = "git", f"--git-dir={repository}", f"--work-tree={ROOT}", "-c", "commit.gpgsign=false"
    run(*git, "add", "--all", cwd=ROOT)
    run(*git, "-c", "user.name=check", "-c", "user.email=check@localhost", "commit", "-m", "Check", cwd=ROOT)
    return f"git+{repository.as_uri()}"


def check(source: Callable[[Path], str]) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        venv.create(folder / "venv", symlinks=True)
        python, logucb = folder / "venv/bin/python", folder / "venv/bin/logucb"
        install = sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"
        run(*install, "-c", ROOT / "constraints.txt", source(folder), cwd=folder)
        # Each command must at least start without the extras.
        for command in re.findall(r"(?m)^ {4}(\w+) ", run(logucb, "--help", cwd=folder)):
            run(logucb, command, "--help", cwd=folder)
        serve = [logucb, "serve", "--port", "0", "--metrics-port", "0"]
        with subprocess.Popen(
            serve, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True
        ) as server:
            limit = threading.Timer(90, server.kill)
            limit.start()
            try:
                ready = server.stdout and re.search(r"serving on (\S+),", server.stdout.readline())
                if not ready:
                    sys.exit(f"{source.__name__}: the server did not start")
                run(python, "-c", FIRST_CLICK, ready[1], cwd=folder)
            finally:
                server.terminate()
                server.wait()
                limit.cancel()
        if server.returncode:
            sys.exit(f"{source.__name__}: the server ended with {server.returncode}")
    return f"{source.__name__}: served a decision and a click"


def check_lowest() -> str:
    if sys.version_info >= (3, 13):
        return "lowest versions: SKIPPED, as they have no wheels for this Python; use 3.11 or 3.12"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    bounds = project["dependencies"] + project["optional-dependencies"]["parquet"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        venv.create(folder / "venv", symlinks=True)
        python = folder / "venv/bin/python"
        install = sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"
        run(*install, ROOT, *(bound.replace(">=", "==") for bound in bounds), "pytest", "trustme", cwd=folder)
        summary = run(python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *SMOKE_TESTS, cwd=ROOT)
    return f"lowest versions: {summary.splitlines()[-1]}"


if __name__ == "__main__":
    with ThreadPoolExecutor() as pool:
        lowest = pool.submit(check_lowest)
        print(*pool.map(check, (wheel, git_url)), lowest.result(), sep="\n")
