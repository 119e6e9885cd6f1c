import numpy as np
import pytest

from logucb_core import Arms, Bandit, Event, Features, Settings
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.vocabulary import CATEGORY, Vocabulary
from logucb_core.features import NO_FEATURES
from tests.support import traffic
from tests.support.exact import Exact, model_of


def with_age(features, change):
    return features._replace(numeric={"age": change(features.numeric["age"])})


@pytest.mark.parametrize("change", [lambda x: 100 * x + 1e6, lambda x: x / 2**40, lambda x: x * 2.0**60])
def test_units_make_no_difference(change):
    history = traffic.events(3000)
    changed = traffic.taught([e._replace(context=with_age(e.context, change)) for e in history])
    asked = [(with_age(context, change), arms) for context, arms in traffic.requests()]
    expected = traffic.scores(traffic.taught(history))
    np.testing.assert_allclose(traffic.scores(changed, asked).log_odds, expected.log_odds, atol=1e-3)


def test_constant_columns_make_no_difference():
    def more(features):
        return Features({**features.numeric, "version": 7.0}, {**features.categorical, "site": "home"})

    history = traffic.events(3000)
    changed = traffic.taught([e._replace(context=more(e.context)) for e in history])
    asked = [(more(context), arms) for context, arms in traffic.requests()]
    expected = traffic.scores(traffic.taught(history))
    np.testing.assert_allclose(traffic.scores(changed, asked).log_odds, expected.log_odds, atol=1e-3)


@pytest.mark.parametrize("position", [0, 1500])
@pytest.mark.parametrize("extreme", [1e300, -1e300, 1e-300])
def test_an_extreme_value_poisons_nothing(position, extreme):
    history = traffic.events(4000)
    clean = traffic.scores(traffic.taught(history, step=20))
    history[position] = history[position]._replace(context=Features({"age": extreme}), clicked=True)
    bandit = traffic.taught(history, step=20)
    assert np.abs((traffic.scores(bandit).log_odds - clean.log_odds) / clean.standard_error).mean() < 0.3
    assert np.isfinite(traffic.scores(bandit, [(Features({"age": extreme}), traffic.ARMS)])).all()
    assert bandit.info().numerical_failures == 0


@pytest.mark.parametrize(
    "endless", [lambda i: {"user": f"u{i}"}, lambda i: {f"u{i}": "x"}, lambda i: {f"u{i}": 1}]
)
def test_endless_values_or_names_leave_room_for_a_later_feature(endless):
    vocabulary = Vocabulary(64)
    for i in range(10_000):
        vocabulary.observe(Features.of(endless(i)), True)
    assert vocabulary.named <= 32
    for i in range(4000):
        vocabulary.observe(Features.of({**endless(-i), "device": f"d{i % 5}"}), True)
    assert {(CATEGORY, "device", f"d{i}") for i in range(5)} <= set(vocabulary.columns)


def test_a_value_gets_its_column_between_batches_so_that_clicks_match_their_impressions():
    vocabulary = Vocabulary(64)
    common, column = Features.of({"site": "common"}), (CATEGORY, "site", "common")
    vocabulary.take_in([Features.of({"site": f"s{i}"}) for i in range(20)], [True] * 20)
    assert not vocabulary.take_in([common] * 410, [True] * 400 + [False] * 10).any()
    raw = vocabulary.take_in([common] * 3, [True, True, False])
    assert raw[:, vocabulary.columns.index(column)].all()


def test_numbers_past_the_budget_are_hashed():
    vocabulary = Vocabulary(16)
    rows = [Features.of({f"word-{i % 50}": 1}) for i in range(1000)]
    raw = vocabulary.take_in(rows, [True] * len(rows))
    assert vocabulary.named == 16
    assert (raw.sum(axis=1) == 1).all()
    assert len(np.unique(raw, axis=0)) > 16


def test_idle_columns_give_way(monkeypatch):
    monkeypatch.setattr(tuning, "IDLE_EVENTS", 500)
    history = [
        Event(NO_FEATURES, "a", Features.of({"campaign": f"c{i // 400}"}), clicked=i % 20 == 0)
        for i in range(8000)
    ]
    history = [event for i in range(0, 8000, 20) for event in traffic.late(history[i : i + 20])]
    bandit = traffic.taught(history, Settings(max_columns=16, max_rows=64), step=21)
    assert (CATEGORY, "campaign", "c19") in model_of(bandit).encoder.attributes.columns
    assert model_of(bandit).encoder.attributes.named <= 16
    assert bandit.top_arms()[0].click_rate == pytest.approx(0.05, rel=0.05)


def test_folded_rows_follow_a_column_whose_scale_changes():
    rng = np.random.default_rng(0)
    values = np.append(rng.normal(0, 1, 2000), rng.normal(2, 2, 8000))
    slopes, arms = {"a": 0.3, "b": -0.2}, Arms(["a", "b"])
    history = [
        Event(Features({"x": x}), arm, NO_FEATURES, clicked=rng.random() < 0.02 * np.exp(slopes[arm] * x))
        for x, arm in zip(values.tolist(), "ab" * 5000, strict=True)
    ]
    bandit = traffic.taught(history, Settings(max_rows=1024))
    assert model_of(bandit).encoder.layout.context.gain[0] < 0.6
    assert Exact(bandit, history).gap(bandit, [(Features({"x": x}), arms) for x in (-1.0, 1.0, 3.0)]) < 0.25


def test_a_vector_longer_than_the_budget_is_sketched():
    rng = np.random.default_rng(0)
    catalogue = rng.normal(size=(8, 300)).astype(np.float32)
    history = [
        Event(NO_FEATURES, f"once-{i}", Features(vector=catalogue[i % 8]), clicked=i % 32 == 3)
        for i in range(2000)
    ]
    bandit = traffic.taught(history, Settings(max_columns=16))
    assert bandit.info().columns == 17
    assert bandit.choose(None, catalogue, rng).scores.click_rate.argmax() == 3


def test_a_busy_arm_takes_a_block_from_an_idle_one(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_BLOCKS", 4)
    users = [Features.of({"segment": name}) for name in "ab"]
    history = [Event(users[i % 2], f"idle-{i // 10}", NO_FEATURES) for i in range(100)]
    history += [Event(users[i % 2], "even", NO_FEATURES, clicked=i % 10 == 0) for i in range(1000)]
    history += [Event(users[i % 2], "odd", NO_FEATURES, clicked=i % 10 == 1) for i in range(1000)]
    rates = traffic.scores(
        traffic.taught(history), [(user, Arms(["even", "odd"])) for user in users]
    ).click_rate
    np.testing.assert_allclose(rates, [[0.2, 0], [0, 0.2]], atol=0.03)


def test_the_prior_learns_which_features_matter():
    rng = np.random.default_rng(0)
    pairs = rng.normal(0, 1, (10, 4))
    history = []
    for arm, useful, useless in rng.integers([10, 4, 4], size=(20_000, 3)).tolist():
        user = Features(categorical={"useful": str(useful), "useless": str(useless)})
        history.append(
            Event(user, str(arm), NO_FEATURES, clicked=rng.random() < 0.03 * np.exp(pairs[arm, useful]))
        )
    model = model_of(traffic.taught(history, step=500))
    names = np.array([model.encoder.layout.context.columns[i][1] for i in model.encoder.layout.per_arm])
    variances = 1 / model.fit.prior.precision.effects
    assert variances[names == "useful"].mean() == pytest.approx(pairs.var(axis=1, ddof=1).mean(), rel=0.35)
    assert 0.001 < variances[names == "useless"].mean() < 0.05


def test_an_arm_never_shown_is_the_most_uncertain():
    bandit = Bandit()
    bandit.learn(Event(NO_FEATURES, "old", NO_FEATURES, clicked=i % 50 == 0) for i in range(5000))
    decision = bandit.choose(None, ["old", "new"], np.random.default_rng(0))
    assert decision.arm_id == "new"
    assert decision.click_rate == pytest.approx(0.02, rel=0.1)


def test_ids_whose_features_are_new_each_time_get_little_effect_of_their_own():
    rng = np.random.default_rng(0)
    vectors, ids = rng.normal(size=(1000, 4)).astype(np.float32), rng.integers(10, size=1000)
    precisions = [
        model_of(
            traffic.taught(
                [Event(NO_FEATURES, str(s), Features(vector=v)) for s, v in zip(ids, used, strict=True)]
            )
        ).fit.prior.precision.level
        for used in (vectors, vectors[ids])
    ]
    assert precisions[0] > 10 * precisions[1]


def test_a_new_arm_is_tried_even_beside_one_that_is_far_above_the_rest():
    history = [Event(NO_FEATURES, f"ad-{i % 10}", NO_FEATURES, clicked=i % 500 < 10) for i in range(10_000)]
    history += [Event(NO_FEATURES, "star", NO_FEATURES, clicked=i % 16 == 0) for i in range(30_000)]
    bandit, rng = traffic.taught(history, step=2000), np.random.default_rng(0)
    assert bandit.choose(None, ["ad-0", "star", "new"], rng).arm_id == "new"
    bandit.learn([Event(NO_FEATURES, "new", NO_FEATURES)] * 200)
    assert bandit.choose(None, ["star", "new"], rng).arm_id == "star"


def test_a_rare_value_is_crossed_once_it_has_had_its_clicks_and_stays_so():
    def visits(count, click_every):
        users = [Features(categorical={"site": site}) for site in ("a", "b", "rare")]
        return [
            Event(
                users[2 if i % 101 == 0 else i % 2], f"ad-{i % 3}", NO_FEATURES, clicked=i % click_every == 0
            )
            for i in range(count)
        ]

    def crossed():
        layout = model_of(bandit).encoder.layout
        return {layout.context.columns[i][2] for i in layout.per_arm}

    bandit = traffic.taught(visits(5000, 97), Settings(detect_changes=False))
    assert crossed() == {"a", "b"}
    bandit.learn(visits(20_000, 3))
    assert crossed() == {"a", "b", "rare"}
    layout = model_of(bandit).encoder.layout
    assert layout.rebuilt(layout.context, layout.arm, 256, clicks=0) is layout
