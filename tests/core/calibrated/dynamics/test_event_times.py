"""Periods come from the events, whatever times those carry."""

import numpy as np
import pytest

from logucb_core import Bandit
from tests.support.moving import click_rates, fed, scores, steps

RATES = np.array([0.1, 0.05])
_JITTER = np.random.default_rng(0).uniform(-5, 5, 200)
TIMES = {
    "none": lambda time: 0.0,
    "out of order": lambda time: time + _JITTER[int(time)],
    "after a year's silence": lambda time: time + 3e7 * (time >= 60),
    "with one far in the future": lambda time: 4e9 if time == 30 else time,
    "backwards": lambda time: 1000 - time,
}


@pytest.mark.parametrize("times", TIMES)
def test_a_jump_is_followed_and_a_restarted_replica_agrees(times):
    traffic = [
        [event._replace(time=float(TIMES[times](event.time))) for event in events]
        for events in steps([RATES] * 60 + [0.4 * RATES] * 50)
    ]
    steady, restarted = fed(traffic), Bandit()
    for start in range(0, len(traffic), 13):
        restarted = Bandit.from_bytes(fed(traffic[start : start + 13], bandit=restarted).to_bytes())
    np.testing.assert_allclose(scores(restarted, 2), scores(steady, 2), rtol=1e-6)
    assert steady.info().numerical_failures == 0
    if times != "backwards":
        np.testing.assert_allclose(click_rates(steady, 2), 0.4 * RATES, rtol=0.25)


def test_times_as_far_apart_as_floats_allow_leave_a_state_that_opens():
    rng, history = np.random.default_rng(0), steps([RATES] * 30)
    bandit = fed([[e._replace(time=rng.choice([-1e308, e.time, 1e308])) for e in step] for step in history])
    reopened = Bandit.from_bytes(bandit.to_bytes())
    np.testing.assert_allclose(click_rates(reopened, 2), RATES, rtol=0.4)
