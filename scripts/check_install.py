"""Install the project from a built wheel and from a git URL, and serve a decision and a click from each.

Each goes into a new environment outside the checkout, with no extras.
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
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
with logucb.Client(sys.argv[1]) as client:
    decision = client.select({"country": "FR"}, ["red", "blue"])
    assert decision.recorded and decision.arm_id in ("red", "blue"), decision
    assert not client.report(decision.id).duplicate
    model = client.get_model()
    assert (model.impressions, model.clicks) == (1, 1), model
"""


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


if __name__ == "__main__":
    with ThreadPoolExecutor() as pool:
        print(*pool.map(check, (wheel, git_url)), sep="\n")
