from itertools import pairwise, product

import numpy as np
import pytest
from scipy import integrate, stats

from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics.levels import LevelPrior, fit_levels
from logucb_core.calibrated.dynamics.partition import partition


def every_partition(hazards):
    """Each way to cut the periods, as (first, last) pairs, with its prior chance."""
    for cuts in product([False, True], repeat=len(hazards)):
        edges = [0, *(np.flatnonzero(cuts) + 1), len(hazards) + 1]
        chance = np.where(cuts, -np.expm1(-hazards), np.exp(-hazards)).prod()
        yield [(first, after - 1) for first, after in pairwise(edges)], chance


@pytest.mark.parametrize("count", [1, 2, 7])
def test_the_recursion_equals_a_sum_over_every_partition(count):
    rng = np.random.default_rng(count)
    log_likelihood, hazards = rng.normal(0, 2, (3, count, count)), rng.uniform(0, 1, (3, count - 1))
    found = partition(log_likelihood, hazards)
    for series in range(3):
        segments, total = np.zeros((count, count)), 0
        for parts, chance in every_partition(hazards[series]):
            weight = chance * np.exp(sum(log_likelihood[series][part] for part in parts))
            total += weight
            for part in parts:
                segments[part] += weight
        np.testing.assert_allclose(found.segments[series], segments / total)
        assert found.evidence[series] == pytest.approx(np.log(total))


def test_an_arms_path_equals_its_posterior_mean_by_quadrature():
    clicks, expected, hazards = (
        np.array([9, 12, 2, 1.0]),
        np.array([8, 10, 9, 7.0]),
        np.array([0.1, 0.3, 0.2]),
    )
    prior = LevelPrior(3.0, np.array([1.2]), np.array([0.8]))

    def moment(first, last, power):
        shape, mean = (tuning.JUMP_SHAPE, 0.8) if first else (3.0, 1.2)
        part = slice(first, last + 1)

        def density(level):
            usual = (1 - tuning.WILD_SHARE) * stats.gamma.pdf(level, shape, scale=mean / shape)
            wild = tuning.WILD_SHARE * stats.expon.pdf(level, scale=tuning.WILD_FACTOR * 0.8)
            likelihood = stats.poisson.pmf(clicks[part], level * expected[part]).prod()
            return level**power * (usual + wild) * likelihood

        levels = np.linspace(0, 5, 201)
        return integrate.simpson([density(level) for level in levels], x=levels)

    moments = {(a, b): (moment(a, b, 0), moment(a, b, 1)) for b in range(4) for a in range(b + 1)}
    path, total = np.zeros(4), 0
    for parts, chance in every_partition(hazards):
        weight = chance * np.prod([moments[part][0] for part in parts])
        total += weight
        for first, last in parts:
            path[first : last + 1] += weight * moments[first, last][1] / moments[first, last][0]
    found = fit_levels(clicks[None], expected[None], prior, hazards)
    np.testing.assert_allclose(found.path[0], path / total, rtol=1e-3)
