from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

from logucb_core import Arms, Features, SettingsError
from logucb_core.simulation import NUISANCES, WORLDS, Labelled, with_nuisance
from logucb_core.simulation.unit_view import UnitView

ROWS = np.random.default_rng(0).random((30, 3))
LABELLED = Labelled(name="labelled", covariates=ROWS, labels=ROWS.argmax(axis=1))
ALL = {**WORLDS, "labelled": LABELLED}


def short(name, rounds=450, **changes):
    return replace(ALL[name], rounds=rounds, **changes)


def first_rates(world, seed):
    return next(world.batches(seed)).click_rates


def by_segment(batch):
    """An ads world's click rates, a row a segment."""
    return batch.click_rates[batch.offer.table.context.argmax(axis=0)]


def residual(columns, values):
    return np.abs(columns @ np.linalg.lstsq(columns, values)[0] - values).max()


@pytest.mark.parametrize("name", ALL)
def test_batches_cover_the_rounds_with_valid_requests(name):
    batches = list(short(name).batches(0))
    np.testing.assert_allclose(np.concatenate([b.offer.times for b in batches]), np.arange(450) / 10)
    for batch in batches:
        assert batch.click_rates.shape == batch.offer.table.arm_numbers.shape
        assert 0 <= batch.click_rates.min() <= batch.click_rates.max() <= 1
        for (context, arms), rates in zip(batch.offer.requests, batch.click_rates, strict=True):
            assert isinstance(Features.of(context), Features)
            assert isinstance(arms, Arms)
            assert len(arms) == len(rates)


@pytest.mark.parametrize("name", ALL)
def test_a_seed_fixes_everything(name):
    one, same, other = (next(short(name).batches(seed)) for seed in (1, 1, 2))
    for field in ("click_rates", "draws", "delays"):
        np.testing.assert_array_equal(getattr(one, field), getattr(same, field))
    assert not np.array_equal(one.click_rates, other.click_rates)


@pytest.mark.parametrize("name", ALL)
def test_random_play_earns_about_the_stated_click_rate(name):
    world = short(name, click_rate=0.003)
    assert 0.9 < np.mean([first_rates(world, seed).mean() for seed in range(30)]) / 0.003 < 1.5


def test_dense_is_unit_vectors_and_a_weight_of_norm_two():
    batch = next(WORLDS["dense"].batches(0))
    vectors = np.array([arms.vectors for _, arms in batch.offer.requests])
    assert vectors.shape[1:] == (20, 9)
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=2), 1, rtol=1e-6)
    effects = logit(batch.click_rates).ravel() - logit(0.01)
    assert residual(vectors.reshape(-1, 9), effects) < 1e-5
    assert np.linalg.norm(np.linalg.lstsq(vectors.reshape(-1, 9), effects)[0]) == pytest.approx(2)


def test_ads_effects_have_the_stated_spreads():
    effects = np.array([logit(by_segment(next(WORLDS["ads"].batches(seed)))) for seed in range(300)])
    assert effects.shape[1:] == (4, 12)
    assert effects.mean() == pytest.approx(logit(0.01), abs=0.03)
    assert effects.var(axis=1, ddof=1).mean() == pytest.approx(0.4**2, rel=0.05)
    assert effects.var() == pytest.approx(0.4**2 + 0.5**2, rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_ad_changes_and_the_newcomer_leads(seed):
    before, after = (by_segment(batch).mean(axis=0) for batch in short("shift", 400).batches(seed))
    assert after[before.argmax()] < np.median(after)
    assert after.max() == pytest.approx(before.max())
    before, after = (by_segment(batch) for batch in short("newcomer", 400).batches(seed))
    np.testing.assert_allclose(after[:, :12], before)
    assert (after.argmax(axis=1) == 12).all()


def test_catalog_ads_come_and_go_and_keep_their_click_rates():
    batches = list(short("catalog", 5000).batches(0))
    truth = {}
    for batch in batches:
        for (context, arms), rates in zip(batch.offer.requests[:20], batch.click_rates, strict=False):
            for arm_id, rate in zip(arms.ids, rates, strict=True):
                assert truth.setdefault((*context.categorical.values(), arm_id), rate) == rate
    assert batches[0].offer.table.arm_numbers.max() < batches[-1].offer.table.arm_numbers.min()


def test_nonlinear_is_far_from_logistic_linear():
    batch = next(WORLDS["nonlinear"].batches(0))
    columns = np.column_stack([np.ones(100), batch.offer.table.context])
    assert residual(columns, logit(batch.click_rates)) > 0.5


def test_labelled_clicks_only_the_right_class():
    batch = next(LABELLED.batches(0))
    right = [context.vector.argmax() for context, _ in batch.offer.requests]
    np.testing.assert_allclose(batch.click_rates, 0.03 * np.eye(3)[right])
    with pytest.raises(SettingsError, match=r"at most 0\.33"):
        replace(LABELLED, click_rate=0.4)


@pytest.mark.parametrize(
    "change",
    [{"click_rate": 0}, {"click_rate": np.nan}, {"rounds": 0}, {"batch_size": 0}, {"click_delay": -1}],
)
def test_invalid_worlds_are_refused(change):
    with pytest.raises(SettingsError, match=next(iter(change)).replace("_", ".")):
        replace(WORLDS["ads"], **change)


@pytest.mark.parametrize("name", ["dense", "catalog", "nonlinear"])
@pytest.mark.parametrize("nuisance", NUISANCES)
def test_a_nuisance_changes_the_features_and_nothing_else(name, nuisance):
    def values(batch):
        context, arms = batch.offer.requests[0]
        found = []
        for features in (context, arms.features(0)):
            found += [*features.numeric.values(), *features.categorical.values()]
            found += [] if features.vector is None else features.vector.tolist()
        return found

    clean = next(short(name, click_rate=0.03).batches(3))
    untidy = next(replace(with_nuisance(short(name), nuisance), click_rate=0.03).batches(3))
    np.testing.assert_array_equal(untidy.click_rates, clean.click_rates)
    np.testing.assert_array_equal(untidy.draws, clean.draws)
    new = set(values(untidy)) - set(values(clean))
    assert (len(values(untidy)) > len(values(clean))) == (nuisance != "raw-units")
    assert bool(new) == (nuisance != "copied-column")
    if nuisance == "raw-units":
        assert min(new) >= 1000


@pytest.mark.parametrize("name", ALL)
def test_the_unit_view_is_inside_the_unit_ball(name):
    world = short(name, 200, batch_size=100)
    view = UnitView(world, 0)
    vectors = np.vstack([arms.vectors for b in world.batches(0) for _, arms in view.requests(b.offer)])
    assert vectors.shape[1] == view.dimension
    assert 0.999 < np.linalg.norm(vectors.astype(float), axis=1).max() <= 1


def test_the_unit_view_bounds_the_true_parameter():
    # x = (1, v) / sqrt(2), so the parameter is sqrt(2) (intercept, w).
    assert 0 <= UnitView(short("dense"), 0).norm_bound - np.sqrt(2 * (logit(0.01) ** 2 + 4)) <= 0.1
