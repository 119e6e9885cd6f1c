"""The interval of clicks won must cover the truth at every look, while the policy and the traffic change."""

import re

import numpy as np
import pytest

from logucb_core.evaluation.intervals import Mass
from logucb_core.evaluation.uniform import gain_over_uniform

ARMS, FLOOR, LOOKS, REQUESTS = 8, 0.05, 20, 4000


def watch(rng, rates, values, positions):
    """Yield the gain and the truth after each period, of a policy that ranks by what it has seen."""
    shown, clicked = np.ones(ARMS), np.zeros(ARMS)
    earned = uniform = total = squares = clicks = 0.0
    for period in range(LOOKS):
        now = rates * (1 + 0.8 * np.sin(period))
        ranking = np.argsort(-values * (clicked + 1) / shown)[:positions]
        random = rng.random((rng.binomial(REQUESTS, FLOOR), ARMS)).argsort(axis=1)[:, :positions]
        for position, favourite in enumerate(ranking):
            counts = np.bincount(random[:, position], minlength=ARMS)
            counts[favourite] += REQUESTS - len(random)
            weights = 1 / (FLOOR + ARMS * (1 - FLOOR) * (np.arange(ARMS) == favourite))
            got = rng.binomial(counts, now / (1 + position))
            shown, clicked, clicks = shown + counts, clicked + got, clicks + got.sum()
            earned, uniform = (
                earned + got @ values,
                uniform + REQUESTS * (now * values).mean() / (1 + position),
            )
            total, squares = total + got @ (weights * values), squares + got @ (weights * values) ** 2
        yield gain_over_uniform(clicks, earned, Mass(total, squares), values.max() / FLOOR), earned - uniform


@pytest.mark.parametrize(
    ("spread", "values", "positions"),
    [(0, np.ones(ARMS), 1), (0.7, np.ones(ARMS), 1), (0.7, np.geomspace(1e-3, 6e-3, ARMS), 3)],
    ids=["equal arms", "unequal arms", "lists with bids"],
)
def test_the_interval_holds_at_every_look_and_a_real_gain_is_found(spread, values, positions):
    rng, missed, better = np.random.default_rng(0), 0, 0
    for _ in range(60):
        looks = list(watch(rng, 0.01 * np.exp(spread * np.linspace(-1.5, 1.5, ARMS)), values, positions))
        missed += any(not gain.won.low <= truth <= gain.won.high for gain, truth in looks)
        better += any(gain.verdict == "better" for gain, _ in looks)
    assert missed <= 3
    assert better >= 50 if spread else better <= 2


def test_before_any_random_choice_is_clicked_the_estimate_is_not_quoted():
    gain = gain_over_uniform(300, 300, Mass(30, 3), heaviest=200)
    assert (gain.verdict, gain.reliable, gain.won.low < 0) == ("too little data to tell", False, True)
    assert gain_over_uniform(0, 0, Mass(0, 0), heaviest=200).lift is None


def test_the_guide_says_how_many_clicks_a_verdict_takes(request):
    def verdict(clicks, lift, floor):
        """With the sums at their expected values, for a policy that always favours one of ten arms."""
        uniform, on_favourite = clicks / (1 + lift), clicks * (1 - 0.9 * floor) / (10 * (1 - floor) + floor)
        squares = (uniform - on_favourite) / floor + on_favourite / 10
        return gain_over_uniform(clicks, clicks, Mass(uniform, squares), 1 / floor).verdict

    page = (request.config.rootpath / "docs/guides/console.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| \+(\d+)% \| (\d+) \| (\d+) \|", page.replace(",", ""))
    assert len(rows) == 3
    for lift, *needed in rows:
        for floor, clicks in zip((0.005, 0.05), map(int, needed), strict=True):
            before, after = (verdict(share * clicks, int(lift) / 100, floor) for share in (0.95, 1.05))
            assert (before, after) == ("too little data to tell", "better")
