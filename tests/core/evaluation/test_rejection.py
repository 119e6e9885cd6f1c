import numpy as np
import pytest

from logucb_core.evaluation.rejection import RejectionSampler


def run(weight, click, sample_weight):
    sampler, rng = RejectionSampler(), np.random.default_rng(1)
    parts = np.array_split(np.arange(len(weight)), 50)
    kept = [part[sampler.accept(weight[part], click[part], sample_weight[part], rng)] for part in parts]
    return sampler, np.concatenate(kept)


def test_a_uniform_log_keeps_exactly_the_events_where_the_policy_agrees():
    rng = np.random.default_rng(0)
    agrees, click = rng.random(5000) < 0.2, 1.0 * (rng.random(5000) < 0.1)
    sampler, kept = run(5.0 * agrees, click, np.ones(5000))
    assert kept.tolist() == np.flatnonzero(agrees).tolist()
    assert sampler.tally.snips().value == pytest.approx(click[agrees].mean())


def test_kept_events_follow_the_policy_on_a_skewed_and_sampled_log():
    rng = np.random.default_rng(0)
    logging, policy = np.array([0.8, 0.15, 0.05]), np.array([0.2, 0.3, 0.5])
    arm, user = rng.choice(3, 200_000, p=logging), rng.integers(2, size=200_000)
    sample_weight = np.where(user, 4.0, 1.0)
    _, kept = run((policy / logging)[arm], np.zeros(200_000), sample_weight)
    assert np.bincount(arm[kept]) / len(kept) == pytest.approx(policy, abs=0.015)
    assert user[kept].mean() == pytest.approx(0.8, abs=0.015)


def test_a_rare_heavy_event_neither_starves_the_replay_nor_biases_it():
    heavy = np.arange(100_000) % 5000 == 4999
    sampler, kept = run(np.where(heavy, 100.0, 1.0), 1.0 * heavy, np.ones(100_000))
    assert len(kept) == 100_000
    assert sampler.tally.snips().value == pytest.approx(2000 / (2000 + 99_980))
