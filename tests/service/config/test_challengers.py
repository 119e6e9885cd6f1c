import pytest

from logucb.config import ConfigError, ModelConfig
from logucb.store.scorecards import sums_id
from logucb_core import Settings

THEORY = {"dimension": 2, "norm_bound": 3, "horizon": 99}


def test_a_challenger_starts_from_its_models_settings_within_one_mode():
    tables = {"a": {"radius": 1}, "b": {"half_life": "none"}, "c": {"policy": "logucb1", **THEORY}}
    model = ModelConfig.from_table("ads", {"half_life": "1m", "challengers": tables})
    assert model.challengers == {
        "a": Settings(half_life=60, radius=1),
        "b": Settings(),
        "c": Settings(policy="logucb1", **THEORY),
    }
    assert not model.scratch_twin().challengers
    promoted = ModelConfig.from_table("ads", {"half_life": "1m", "challengers": tables, "promote": "a"})
    assert promoted.settings == model.challengers["a"]
    assert promoted.challengers == {name: model.challengers[name] for name in "bc"}


def test_the_id_of_the_sums_follows_the_settings_and_not_their_spelling():
    one = Settings(radius=1)
    assert sums_id(one) == sums_id(Settings(radius=1.0, max_rows=Settings.max_rows))
    assert len({sums_id(one), sums_id(one, one), sums_id(one, Settings()), sums_id(Settings(), one)}) == 4


@pytest.mark.parametrize(("text", "size"), [("64KiB", 65_536), ("1.5 GB", 1_500_000_000), (100_000, 100_000)])
def test_sizes(text, size):
    assert ModelConfig.from_table("ads", {"log_max_bytes": text}).log_max_bytes == size


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"challengers": ["thompson"]}, "challengers must be tables"),
        ({"challengers": {"a": {"radiu": 1}}}, "challengers.a: unknown challenger setting 'radiu'"),
        ({"challengers": {"a": {"radius": -1}}}, "models.ads: challengers.a: radius is -1"),
        ({"challengers": {"a b": {}}}, "the challenger name 'a b'"),
        ({"challengers": {"a": {}, "b": {}}}, "the same settings as a"),
        ({"challengers": {str(i): {"radius": i} for i in range(9)}}, "the limit is 8"),
        ({"promote": "a"}, "unknown challenger to promote 'a'"),
        ({"log_sample_rate": 10}, "log_sample_rate is 10"),
        ({"log_max_bytes": "1 page"}, "log_max_bytes is '1 page'"),
    ],
)
def test_a_bad_setting_is_refused_by_name(table, message):
    with pytest.raises(ConfigError, match=message):
        ModelConfig.from_table("ads", table)
