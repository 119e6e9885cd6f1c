import numpy as np
import pytest

from logucb_core import Bandit, Event, Features, Settings, SettingsError, State, StateError
from logucb_core.features import NO_FEATURES
from tests.support import traffic
from tests.support.exact import model_of


def test_a_snapshot_is_untouched_by_later_learning():
    history = traffic.events(6000)
    bandit = traffic.taught(history[:5000])
    state = bandit.state()
    before = state.to_bytes()
    bandit.learn([*history[5000:], history[0]._replace(arm_id="new", context=Features({"new": 1.0}))])
    bandit.info()
    assert state.to_bytes() == before


def test_a_state_opens_whenever_it_is_saved_while_arms_age_out():
    settings = Settings(max_arms=16)
    bandit = Bandit(settings)
    for step in range(60):
        user = Features({"age": float(step)})
        bandit.learn(
            [Event(user, f"ad-{step}", Features({"bid": step % 7}), clicked=i == 0) for i in range(20)]
        )
        restored = Bandit.from_bytes(bandit.to_bytes(), settings)
        assert restored.info().impressions == 20 * (step + 1)
        assert (
            model_of(restored).data.sample.arm_indices.tolist()
            == model_of(bandit).data.sample.arm_indices.tolist()
        )


def test_a_state_whose_sample_names_arms_that_have_gone_opens():
    bandit = traffic.taught(traffic.events(1000))
    state = bandit.state()
    state.arrays["sample.slots"] = state.arrays["sample.slots"] + 4
    restored = Bandit.from_bytes(state.to_bytes())
    np.testing.assert_allclose(traffic.scores(restored).click_rate, traffic.scores(bandit).click_rate)
    restored.learn(traffic.events(1000, seed=1))
    assert restored.info().refits > bandit.info().refits


def test_settings_that_would_lose_what_is_stored_are_refused():
    events = [Event(Features({f"f{i}": 1.0}), f"ad-{i}", NO_FEATURES) for i in range(40)]
    data = traffic.taught(events, step=1).to_bytes()
    for name in ("max_columns", "max_arms"):
        with pytest.raises(SettingsError, match=name):
            Bandit.from_bytes(data, Settings(**{name: 16}))
    with pytest.raises(SettingsError, match="bonus"):
        Bandit.from_bytes(data, Settings(bonus="theory", dimension=2, norm_bound=1, horizon=10))
    assert Bandit.from_bytes(data, Settings(policy="thompson", half_life=60)).info().impressions == 40


def test_state_with_a_missing_or_misshapen_array_is_refused():
    state = traffic.taught(traffic.events(1000), Settings(max_rows=64)).state()
    for name, array in state.arrays.items():
        without = {other: kept for other, kept in state.arrays.items() if other != name}
        # The outlook may cover any number of arms: its last entry stands for the rest.
        length = 0 if name == "outlook.rows" else len(array) + 1
        for arrays in (without, {**without, name: np.zeros((length, *array.shape[1:]), array.dtype)}):
            with pytest.raises(StateError):
                Bandit(state=State(state.kind, state.values, arrays))
