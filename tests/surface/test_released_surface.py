"""A program written against any release keeps working: its surface may gain things, and may lose none."""

import importlib
import json
from pathlib import Path

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

from tests.fixtures.release import RELEASES
from tests.surface import describe, settings
from tests.surface.compare import breaks

RELEASED = Path(__file__).with_name("released")
each_release = pytest.mark.parametrize("release", RELEASES)


def released(release, name):
    return json.loads((RELEASED / release / f"{name}.json").read_text())


def released_protos(release):
    files = FileDescriptorSet.FromString((RELEASED / release / "protos.binpb").read_bytes()).file
    return {Path(file.name).stem: file for file in files if file.package == "logucb.v1"}


@pytest.mark.parametrize(
    ("release", "module"),
    [(release, module) for release in RELEASES for module in released(release, "python")],
)
def test_python_names_and_their_arguments(release, module):
    assert breaks(released(release, "python")[module], describe.module(module), module) == []


@each_release
def test_commands_and_flags(release):
    assert breaks(released(release, "commands"), describe.commands()) == []


@each_release
def test_settings_and_variables(release, tmp_path):
    assert breaks(released(release, "settings"), settings.describe(tmp_path)) == []


@each_release
def test_metric_names_and_labels(release):
    assert breaks(released(release, "metrics"), describe.metrics()) == []


@each_release
def test_the_stubs_have_all_of_the_released_protos(release):
    for name, file in released_protos(release).items():
        stub = importlib.import_module(f"logucb.v1.{name}_pb2")
        current = FileDescriptorProto.FromString(stub.DESCRIPTOR.serialized_pb)
        assert breaks(describe.proto(file), describe.proto(current), name) == []


@each_release
def test_a_renumbered_field_or_a_removed_method_is_a_break(release):
    original, changed = (released_protos(release)["bandit"] for _ in range(2))
    changed.message_type[0].field[0].number = 99
    del changed.service[0].method[0]
    assert len(breaks(describe.proto(original), describe.proto(changed))) == 2
