"""A program written against any release keeps working: its surface may gain things, and may lose none."""

import json
from pathlib import Path

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

from logucb.v1 import bandit_pb2
from tests.fixtures.release import RELEASES
from tests.surface import describe, settings
from tests.surface.compare import breaks

RELEASED = Path(__file__).with_name("released")
each_release = pytest.mark.parametrize("release", RELEASES)


def released(release, name):
    return json.loads((RELEASED / release / f"{name}.json").read_text())


def released_proto(release):
    (file,) = FileDescriptorSet.FromString((RELEASED / release / "protos.binpb").read_bytes()).file
    return file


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
def test_the_stubs_have_all_of_the_released_proto(release):
    current = FileDescriptorProto.FromString(bandit_pb2.DESCRIPTOR.serialized_pb)
    assert breaks(describe.proto(released_proto(release)), describe.proto(current)) == []


@each_release
def test_a_renumbered_field_or_a_removed_method_is_a_break(release):
    changed = released_proto(release)
    changed.message_type[0].field[0].number = 99
    del changed.service[0].method[0]
    assert len(breaks(describe.proto(released_proto(release)), describe.proto(changed))) == 2
