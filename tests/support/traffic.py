"""Seeded events for the calibrated learner's tests."""

import numpy as np
from scipy.special import expit, logit

from logucb_core import Arms, Bandit, Event, Features

ARMS = Arms.of({f"ad-{i}": {"size": "sml"[i % 3], "bid": 100.0 + 30 * i} for i in range(6)})


def context(rng):
    return Features({"age": float(rng.integers(18, 70))}, {"segment": f"s{rng.integers(3)}"})


def requests(count=10, seed=99):
    rng = np.random.default_rng(seed)
    return [(context(rng), ARMS) for _ in range(count)]


def events(count, click_rate=0.05, seed=0):
    """Uniformly random play, one event a second, with effects of every kind that the model has."""
    rng = np.random.default_rng(seed)
    levels, pairs = rng.normal(0, 0.5, 6), rng.normal(0, 0.4, (6, 3))
    made = []
    for time, arm in enumerate(rng.integers(6, size=count).tolist()):
        user = context(rng)
        effect = (
            levels[arm] + pairs[arm, int(user.categorical["segment"][1])] + (user.numeric["age"] - 44) / 50
        )
        clicked = bool(click_rate and rng.random() < expit(logit(click_rate) + effect))
        made.append(Event(user, ARMS.ids[arm], ARMS.features(arm), float(time), True, clicked))
    return made


def taught(history, settings=None, step=100):
    bandit = Bandit(settings)
    for start in range(0, len(history), step):
        bandit.learn(history[start : start + step])
    return bandit


def scores(bandit, asked=None):
    return bandit.distribution(asked or requests(), np.random.default_rng(0))[0]


def late(history):
    """The same history, with every click coming after all of the impressions."""
    return [e._replace(clicked=False) for e in history] + [
        e._replace(shown=False) for e in history if e.clicked
    ]
