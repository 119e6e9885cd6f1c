"""Vectors of one length on both sides get a column for their dot product."""

import numpy as np
import pytest
from scipy.special import logit

from logucb_core import Arms, Bandit, Features, Settings
from logucb_core.calibrated.encoding.encoder import Encoder
from tests.support import traffic
from tests.support.wide import embedding_events

SMALL = Settings(max_columns=24, max_rows=1024)


def errors(bandit, history, slope):
    """Of the log-odds, for users that it has not learned from."""
    arms = Arms.of({event.arm_id: event.arm for event in history[:30]})
    asked = [(event.context, arms) for event in history[-50:]]
    dots = np.array([arms.vectors @ context.vector for context, _ in asked])
    return traffic.scores(bandit, asked).log_odds - (logit(0.1) + slope * (dots - 3))


@pytest.mark.parametrize("length", [20, 200])
@pytest.mark.parametrize("slope", [1, 0])
def test_the_dot_product_is_learned_from_whole_vectors_in_one_call(length, slope):
    history = embedding_events(4050, length, slope)
    bandit = traffic.taught(history[:-50], SMALL, step=4000)
    assert np.sqrt(np.square(errors(bandit, history, slope)).mean()) < (0.2 if slope else 0.45)
    reopened = Bandit.from_bytes(bandit.to_bytes(), SMALL)
    np.testing.assert_allclose(errors(reopened, history, slope), errors(bandit, history, slope), atol=1e-8)


def test_a_model_that_folded_rows_without_the_column_goes_on_to_learn_it(monkeypatch):
    history = embedding_events(8050, 20, 1)
    with monkeypatch.context() as patch:
        patch.setattr(Encoder, "add_dot_column", lambda _: False)
        old = traffic.taught(history[:4000], SMALL, step=200)
    bandit = Bandit.from_bytes(old.to_bytes(), SMALL)
    bandit.learn(history[4000:-50])
    before, after = (np.sqrt(np.square(errors(each, history, 1)).mean()) for each in (old, bandit))
    assert after < 0.5 * before


def test_a_missing_vector_and_huge_ones_give_finite_scores():
    history = embedding_events(600, 20, 1)
    huge = np.full(20, 3e38, np.float32)
    history[300] = history[300]._replace(context=Features(vector=huge), arm=Features(vector=huge))
    history[301] = history[301]._replace(context=Features())
    bandit = traffic.taught(history)
    described, bare = Arms(["a", "b"], vectors=[huge, -huge]), Arms(["a", "b"])
    asked = [(Features(vector=huge), described), (Features(), described), (history[0].context, bare)]
    assert np.isfinite(traffic.scores(bandit, asked)).all()
    assert bandit.info().numerical_failures == 0
