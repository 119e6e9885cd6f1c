"""The benchmark behind the sizing table."""

from benchmarks.redis_bytes import measure


def test_a_decision_holds_its_chosen_vector_and_little_else():
    sizes = measure("packed", batch=100, ids="none", decisions=1000, embedded=True)
    vector = 32 * 4
    assert vector < sizes.window < 2 * vector
    assert vector < sizes.stream < 2 * vector
