"""The settings of one served model: the library's, and those that only a service has."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any

from logucb.config.values import (
    ConfigError,
    check_known,
    duration,
    seconds,
    setting,
    share,
    size,
    text,
    whole,
)
from logucb_core import Settings, SettingsError
from logucb_core.settings import THEORY_ONLY

DEFAULT_MODEL = "default"
SCRATCH_SUFFIX = "+scratch"

# No brace, colon or plus: a name can then reach neither another model's keys nor a scratch twin's.
MODEL_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_SCRATCH_WINDOW = 60.0
_SCRATCH_LIFETIME = 600.0
_SCRATCH_LOG_BYTES = 4 << 20
_MAX_CHALLENGERS = 8
_LIBRARY = [item.name for item in fields(Settings)]


@dataclass(frozen=True, kw_only=True)
class ModelConfig:
    """How one model is served. Times are in seconds, and sizes in bytes. `from_table` checks the values.

    Args:
        name: what requests call the model.
        settings: those of its learner and policy.
        reward_window: how long a decision takes rewards.
        max_staleness: how old a model a request may be served from.
        thin_above: with `max_staleness`, the decisions a second above which impressions are thinned, or 0.
        checkpoint_interval: the longest time between checkpoints.
        log_sample_rate, log_max_bytes: the most of the decisions that are logged for export, and their cap.
        challengers, challenger_buffer: the policies scored beside it, by name, and the cap on their input.
        promote: the challenger whose settings and state the model takes over.

    >>> model = ModelConfig.from_table("ads", {"policy": "thompson", "reward_window": "2h"})
    >>> model.settings.policy, model.reward_window
    ('thompson', 7200.0)
    """

    name: str = DEFAULT_MODEL
    settings: Settings = field(default_factory=Settings)
    reward_window: float = setting(3600.0, duration("100ms", "30d"), "how long a decision takes rewards")
    max_staleness: float = setting(0.0, duration("0s", "1h"), "how old a model a request may be served from")
    thin_above: int = setting(500, whole(0, 10**9), "the decisions a second above which a stale model thins")
    checkpoint_interval: float = setting(60.0, duration("10ms", "1d"), "the longest time between checkpoints")
    log_sample_rate: float = setting(1.0, share(), "the most of the decisions that are logged for export")
    log_max_bytes: int = setting(128 << 20, size("64KiB", "1024GiB"), "the cap on the decision log")
    challengers: Mapping[str, Settings] = field(default_factory=dict)
    challenger_buffer: int = setting(
        64 << 20, size("64KiB", "64GiB"), "the cap on what waits for challengers"
    )
    promote: str | None = setting(None, text, "the challenger whose settings and state the model takes over")

    @staticmethod
    def from_table(name: str, table: Mapping[str, Any]) -> ModelConfig:
        """Read a `[models.NAME]` table."""
        _check_name(name, "model")
        readers = {item.name: item.metadata["read"] for item in fields(ModelConfig) if item.metadata}
        with _naming_table(f"models.{name}"):
            for key in table:
                check_known(key, [*readers, *_LIBRARY, "challengers"])
            own = {key: readers[key](key, value) for key, value in table.items() if key in readers}
            library = {key: value for key, value in table.items() if key in _LIBRARY}
            settings, challengers = _settings(library), _challengers(table.get("challengers", {}), library)
            if promoted := own.get("promote"):
                check_known(promoted, challengers, "challenger to promote")
                settings = challengers.pop(promoted)
        return ModelConfig(name=name, settings=settings, challengers=challengers, **own)

    def scratch_twin(self) -> ModelConfig:
        """A model that is served in the same way and whose keys soon expire, for load tests."""
        return replace(
            self,
            name=self.name + SCRATCH_SUFFIX,
            reward_window=min(self.reward_window, _SCRATCH_WINDOW),
            log_max_bytes=min(self.log_max_bytes, _SCRATCH_LOG_BYTES),
            challengers={},
            promote=None,
        )

    @property
    def may_thin(self) -> bool:
        """Whether impressions are thinned while it is busy. Theory mode takes no weights."""
        learners = self.settings, *self.challengers.values()
        return bool(self.max_staleness and self.thin_above) and not any(each.theory for each in learners)

    @property
    def lifetime(self) -> float | None:
        """How long the model's keys outlive its last write, or None for ever."""
        return _SCRATCH_LIFETIME if self.name.endswith(SCRATCH_SUFFIX) else None


def _challengers(tables: object, inherited: Mapping[str, Any]) -> dict[str, Settings]:
    """Each starts from the model's own table, unless it is in the other mode, where little applies."""
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise ConfigError("challengers must be tables: give each its own [models.MODEL.challengers.NAME]")
    if len(tables) > _MAX_CHALLENGERS:
        raise ConfigError(f"challengers has {len(tables)} tables, and the limit is {_MAX_CHALLENGERS}")
    challengers: dict[str, Settings] = {}
    for name, table in tables.items():
        _check_name(name, "challenger")
        with _naming_table(f"challengers.{name}"):
            for key in table:
                check_known(key, _LIBRARY, "challenger setting")
            theory = _theory(table, _theory(inherited, False))
            base = {**inherited, "bonus": "theory"} if theory else inherited
            settings = _settings({**base, **table} if theory == _theory(inherited, False) else table)
            if twins := [other for other, known in challengers.items() if known == settings]:
                raise ConfigError(f"it has the same settings as {twins[0]}")
        challengers[name] = settings
    return challengers


def _theory(table: Mapping[str, Any], otherwise: bool) -> bool:
    if "bonus" in table:
        return bool(table["bonus"] == "theory")
    return table.get("policy") in THEORY_ONLY or otherwise


def _settings(table: Mapping[str, Any]) -> Settings:
    values = dict(table)
    if (half_life := values.pop("half_life", "none")) != "none":
        values["half_life"] = seconds("half_life", half_life)
    return Settings.from_mapping(values)


def _check_name(name: str, noun: str) -> None:
    if not MODEL_NAME.fullmatch(name):
        raise ConfigError(
            f"the {noun} name {name!r} must be 1 to 64 letters, digits, '_', '.' or '-', "
            "and start with a letter or digit"
        )


@contextmanager
def _naming_table(table: str) -> Iterator[None]:
    try:
        yield
    except (ConfigError, SettingsError) as error:
        raise ConfigError(f"{table}: {error}") from None
