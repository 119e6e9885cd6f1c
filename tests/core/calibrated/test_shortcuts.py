"""Each quick way of doing something gives what the plain way gives."""

import numpy as np
import pytest

from logucb_core import Arms, Bandit, Event, Features, InputError
from logucb_core.calibrated import tuning
from logucb_core.calibrated.codec.click_model import dump_vocabulary
from logucb_core.calibrated.encoding import rows
from logucb_core.calibrated.encoding.categories import stable_hash
from logucb_core.calibrated.encoding.design import Design, Weights
from logucb_core.calibrated.encoding.vocabulary import CATEGORY, NUMBER, OVERFLOW, Vocabulary
from logucb_core.calibrated.fitting.effects import Effects
from logucb_core.calibrated.fitting.online_fit import OnlineFit
from logucb_core.calibrated.fitting.refit import refit
from logucb_core.calibrated.fitting.scheduler import RefitScheduler
from logucb_core.features import NO_FEATURES
from logucb_core.features.sets import CanonicalCategories
from tests.support import traffic
from tests.support.exact import candidates, model_of


@pytest.mark.parametrize("size", [1, 2, 7, 300])
@pytest.mark.parametrize("weight", [1, 1e4])
def test_updates_of_any_size_equal_solving_afresh(size, weight):
    history = traffic.events(2600)
    estimate = OnlineFit(*refit(model_of(traffic.taught(history[:2000])), 2000))
    later = [event._replace(weight=weight) for event in traffic.late(history[2000:])]
    later += [later[0]._replace(arm_id="new"), later[0]._replace(arm_id="gone", shown=False, clicked=True)]
    for start in range(0, len(later), size):
        estimate.add(estimate.model.add(later[start : start + size]))
    afresh, design = OnlineFit(estimate.model), candidates(estimate.model, traffic.requests())
    (log_odds, whitened), (expected, plain) = estimate.predict(design), afresh.predict(design)
    np.testing.assert_allclose(log_odds, expected, atol=1e-7)
    np.testing.assert_allclose(whitened.variance(), plain.variance(), rtol=1e-7)
    assert estimate.posterior.decrement == pytest.approx(afresh.posterior.decrement, rel=1e-7)


@pytest.mark.parametrize("count", [3, 60])
@pytest.mark.parametrize("same_arms", [True, False])
@pytest.mark.parametrize("context", [True, False])
def test_a_batch_is_scored_as_its_requests_are_alone(monkeypatch, count, same_arms, context):
    monkeypatch.setattr(tuning, "SCORE_CELLS", 0)
    monkeypatch.setattr(tuning, "SCORE_MIN_ROWS", 7)
    history = [e if context else e._replace(context=NO_FEATURES) for e in traffic.events(1500)]
    bandit, rng = traffic.taught(history), np.random.default_rng(0)

    def some_arms():
        return Arms(rng.permutation([*sorted({e.arm_id for e in history})[:3], "new"]).tolist(), picked(4))

    def picked(size):
        return [history[i].arm for i in rng.integers(len(history), size=size)]

    first = some_arms()
    requests = [(e.context, first if same_arms else some_arms()) for e in history[:count]]
    together = bandit.distribution(requests, rng)[0]
    alone = [bandit.distribution([request], rng)[0] for request in requests]
    np.testing.assert_allclose(together, np.concatenate(alone, axis=1), rtol=1e-9)


@pytest.mark.parametrize("sites", [25, 2000])
def test_the_tail_scores_a_batch_as_its_requests_alone_whether_or_not_values_repeat(sites):
    rng, arms = np.random.default_rng(0), Arms(["a", "b", "c"])
    contexts = [Features.of({"site": f"s{site}"}) for site in rng.integers(sites, size=5000)]
    bandit = traffic.taught(
        [Event(c, arms.ids[i % 3], NO_FEATURES, clicked=rng.random() < 0.05) for i, c in enumerate(contexts)]
    )
    requests = [(context, arms) for context in contexts[:200]]
    alone = np.concatenate([bandit.score([request]) for request in requests], axis=1)
    assert bandit.info().tail_entries
    np.testing.assert_allclose(bandit.score(requests), alone, rtol=1e-9)


def test_vectors_are_scored_in_a_batch_as_alone_once_there_have_been_lists(monkeypatch):
    monkeypatch.setattr(tuning, "SCORE_CELLS", 0)
    monkeypatch.setattr(tuning, "SCORE_MIN_ROWS", 9)
    bandit, rng = Bandit(), np.random.default_rng(0)
    requests = [(NO_FEATURES, Arms.of(rng.normal(size=(4, 3)))) for _ in range(101)]
    for ranking in bandit.rank_batch(requests, [3] * 101, rng):
        bandit.learn(ranking.impressions(clicked=rng.integers(12, size=1).tolist()))
    alone = np.concatenate([bandit.score([request]) for request in requests], axis=1)
    assert len(bandit.position_effects()) == 3
    np.testing.assert_allclose(bandit.score(requests), alone, rtol=1e-9)


def test_log_odds_of_long_runs_equal_those_of_each_row():
    rng, blocks = np.random.default_rng(0), np.array([2, 0, 1, 2]).repeat(300)
    design = Design(rng.normal(size=(1200, 3)), blocks + 1, rng.normal(size=(1200, 40)), blocks)
    weights = Weights(rng.normal(size=3), rng.normal(size=4), rng.normal(size=(3, 40)))
    each = [
        x @ weights.shared + weights.levels[a] + p @ weights.effects[b]
        for x, a, p, b in zip(*design, strict=True)
    ]
    np.testing.assert_allclose(weights.log_odds(design), each, atol=1e-12)


@pytest.mark.parametrize("count", [5, 3000])
@pytest.mark.parametrize("blocks_free", [True, False])
def test_few_rows_and_many_go_through_their_own_blocks(count, blocks_free):
    rng, effects = np.random.default_rng(0), Effects(np.ones(4), np.zeros((3, 4)), 6)
    effects.solved[:] = rng.normal(size=effects.solved.shape)
    blocks, per_arm = np.arange(count) % 3, rng.normal(size=(count, 4))
    each = [x @ effects.solved[b] * bool(b or blocks_free) for x, b in zip(per_arm, blocks, strict=True)]
    found = effects.through(Design(per_arm, blocks, per_arm, blocks), blocks_free)
    np.testing.assert_allclose(found, each, atol=1e-12)


def written_out(vocabulary, features):
    """One event's raw values, by column."""
    values = {(NUMBER, name, ""): min(max(x, -1e30), 1e30) for name, x in features.numeric.items() if x}
    for name, tags in features.categorical.items():
        values |= {(CATEGORY, name, tag): 1 for tag in ([tags] if isinstance(tags, str) else tags)}
    unknown = values.keys() - set(vocabulary.columns)
    values |= {(OVERFLOW, "", str(stable_hash(*item) % tuning.OVERFLOW_BUCKETS)): 1 for _, *item in unknown}
    return [values.get(column, 0) for column in vocabulary.columns]


@pytest.mark.parametrize(("tags", "repeats"), [(1, 1), (3, 1), (2, 5)])
def test_events_are_encoded_alike_in_bulk_and_one_by_one(tags, repeats):
    def sites():
        return [f"s{number}" for number in rng.zipf(2, tags)]

    rng = np.random.default_rng(0)
    numbers = [0.0, -0.0, 2.5, -1e300]
    events = [
        Features.of({"site": sites(), f"n{rng.zipf(4)}": numbers[i % 4]} if i % 5 else None)
        for i in range(6000 // repeats)
    ]
    events = [event for event in events for _ in range(repeats)]
    shown, bulk, plain = (rng.random(6000) < 0.95).tolist(), Vocabulary(16), Vocabulary(16)
    for start in range(0, 6000, 12):
        part, flags = events[start : start + 12], shown[start : start + 12]
        arrived = []
        for event, flag in zip(part, flags, strict=True):
            plain.observe(event, flag)
            arrived.append(written_out(plain, event))
        expected = np.float32([row + [0] * (len(plain.columns) - len(row)) for row in arrived])
        assert bulk.take_in(part, flags).tobytes() == expected.tobytes()
        assert dump_vocabulary(bulk) == dump_vocabulary(plain)


@pytest.mark.parametrize("size", [1, 50])
def test_notes_on_contexts_change_nothing_though_two_models_share_them(size):
    rng, arms = np.random.default_rng(0), Arms(["a", "b", "c"])
    pool = [
        {"site": f"s{rng.zipf(1.3)}", "topics": tuple(sorted({"all", f"t{rng.zipf(1.5)}"}))}
        for _ in range(400)
    ]
    noted = [Features(categorical=CanonicalCategories(row) if i % 9 else row) for i, row in enumerate(pool)]
    plain = [Features(categorical=row) for row in pool]
    bandit, twin, other = Bandit(), Bandit(), Bandit()
    for _ in range(min(600, 4000 // size)):
        picks, clicks = rng.integers(400, size=size), (rng.random(size) < 0.05).tolist()
        scores = []
        for model, contexts in ((bandit, noted), (twin, plain), (other, noted[::-1])):
            scores.append(model.score([(contexts[i], arms) for i in picks]))
            pairs = zip(picks, clicks, strict=True)
            model.learn(Event(contexts[i], arms.ids[i % 3], NO_FEATURES, clicked=c) for i, c in pairs)
        np.testing.assert_array_equal(scores[0], scores[1])
    assert bandit.info().tail_entries
    assert noted[1].categorical.terms_note[1]
    assert bandit.to_bytes() == twin.to_bytes()


@pytest.mark.parametrize("collide", [False, True])
def test_equal_rows_are_found_even_when_hashes_collide(monkeypatch, collide):
    if collide:
        monkeypatch.setattr(rows, "_multipliers", lambda count: np.ones(count, np.uint64))
    context = np.float32([[1, 2], [2, 1], [1, 2], [1, 2], [2, 1]])
    table = rows.Rows(context, context[:, :0], np.array([2, 2, 3, 2, 2]), np.ones(5), np.zeros(5))
    places, groups = table.distinct()
    assert (places.tolist(), groups.tolist()) == ([2, 3, 4], [1, 2, 0, 1, 2])


def test_a_sure_model_passes_over_a_familiar_click_and_no_other(monkeypatch):
    french, checks, inspect = Features.of({"country": "FR"}), [], RefitScheduler.inspect
    history = [Event(french, "ab"[i % 2], NO_FEATURES, clicked=i % 25 == 0) for i in range(20_000)]
    state = traffic.taught(history).to_bytes()
    monkeypatch.setattr(RefitScheduler, "inspect", lambda *args: checks.append(1) or inspect(*args))

    def checked(**change):
        bandit = Bandit.from_bytes(state)
        bandit.learn([history[0]] * 4)
        checks.clear()
        bandit.learn([history[0]._replace(**change)])
        return bool(checks)

    assert not checked()
    assert checked(arm_id="new")
    assert checked(context=Features.of({"country": "DE"}))
    assert checked(weight=10)


def test_other_vectors_for_the_same_arms_are_checked_and_copied():
    arms, matrix = Arms.of({"a": {"colour": "red"}, "b": None}), np.float32([[1, 2], [3, 4]])
    other = arms.with_vectors(matrix)
    matrix[1, 1] = np.nan
    assert (other.ids, other.features(0).categorical) == (("a", "b"), {"colour": "red"})
    assert (other.vectors.tolist(), arms.vectors) == ([[1, 2], [3, 4]], None)
    with pytest.raises(InputError, match=r"arms\[1\].features.vector\[1\] is nan"):
        arms.with_vectors(matrix)
    with pytest.raises(InputError, match="one row for each of 2 arms"):
        arms.with_vectors(matrix[:1])
