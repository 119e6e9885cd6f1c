"""Write the record of a release's public surface, in released/COMMIT/.

It is run once for each release, with that release's code and no other. Add the release to
`tests.fixtures.release.RELEASES`, and its new settings to settings.py. Then, from the repository's root:

    git worktree add ../release COMMIT
    PYTHONPATH=../release/core:../release/service python -m tests.surface.record
"""

import json
import subprocess
import tempfile
from dataclasses import fields
from pathlib import Path

import logucb
from logucb.config import ModelConfig, ServerConfig
from logucb.security import VARIABLES
from logucb_core import Settings
from tests.fixtures.release import imported_release
from tests.surface import describe, settings


def check_that_the_samples_cover_every_setting():
    assert set(settings.SERVER) == {field.name for field in fields(ServerConfig)}
    sampled = {key for table in settings.MODELS.values() for key in table} | {"promote", "challengers"}
    assert sampled == {field.name for field in fields(Settings) + fields(ModelConfig)} - {"name", "settings"}
    assert {f"LOGUCB_{name}" for name in settings.OTHER_VARIABLES} >= VARIABLES


def main(scratch):
    release = imported_release()
    check_that_the_samples_cover_every_setting()
    records = {
        "python": {name: describe.module(name) for name in (*describe.PACKAGES, *describe.DOCUMENTED)},
        "commands": describe.commands(),
        "settings": settings.describe(scratch),
        "metrics": describe.metrics(),
    }
    assert len(records["settings"]["variables"]) == len(settings.OTHER_VARIABLES)
    folder = Path(__file__).with_name("released") / release
    folder.mkdir()
    for name, record in records.items():
        (folder / f"{name}.json").write_text(json.dumps(record, indent=1) + "\n")
    checkout = Path(logucb.__file__).parents[2]
    subprocess.run(
        ["buf", "build", checkout, "--exclude-source-info", "-o", folder / "protos.binpb"], check=True
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
