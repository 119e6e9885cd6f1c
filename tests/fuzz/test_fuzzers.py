"""A short seeded run of each fuzzer. `python -m tests.fuzz NAME --seed 0` repeats one and saves its input."""

import pytest

from tests.fuzz.runs import FUZZERS, fuzzer, inputs

RUNS = {"json_requests": 5000, "readers": 1000, "records": 255, "stored": 100}


@pytest.mark.parametrize("name", FUZZERS)
def test_damaged_input_is_refused_or_is_usable(name):
    module = fuzzer(name)
    assert all(map(module.check, module.seeds()))
    accepted = sum(map(module.check, inputs(module, 0, RUNS[name])))
    assert 0.1 < accepted / RUNS[name] < 0.9, "the mutations must reach both the checks and what follows them"
