"""The settings of one served model: the library's, and those that only a service has."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from logucb.config.values import ConfigError, check_known, duration, seconds, setting
from logucb_core import Settings, SettingsError

DEFAULT_MODEL = "default"
SCRATCH_SUFFIX = "+scratch"

# No brace, colon or plus: a name can then reach neither another model's keys nor a scratch twin's.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_SCRATCH_WINDOW = 60.0
_SCRATCH_LIFETIME = 600.0


@dataclass(frozen=True, kw_only=True)
class ModelConfig:
    """How one model is served. Times are in seconds."""

    name: str = DEFAULT_MODEL
    settings: Settings = field(default_factory=Settings)
    reward_window: float = setting(3600.0, duration("100ms", "30d"), "how long a decision takes rewards")
    max_staleness: float = setting(0.0, duration("0s", "1h"), "how old a model a request may be served from")
    checkpoint_interval: float = setting(60.0, duration("10ms", "1d"), "the longest time between checkpoints")

    @staticmethod
    def from_table(name: str, table: Mapping[str, Any]) -> ModelConfig:
        """Read a `[models.NAME]` table."""
        if not _NAME.fullmatch(name):
            raise ConfigError(
                f"the model name {name!r} must be 1 to 64 letters, digits, '_', '.' or '-', "
                "and start with a letter or digit"
            )
        readers = {item.name: item.metadata["read"] for item in fields(ModelConfig) if item.metadata}
        try:
            for key in table:
                check_known(key, [*readers, *(item.name for item in fields(Settings))])
            own = {key: readers[key](key, value) for key, value in table.items() if key in readers}
            library = {key: value for key, value in table.items() if key not in readers}
            if "half_life" in library:
                library["half_life"] = seconds("half_life", library["half_life"])
            return ModelConfig(name=name, settings=Settings.from_mapping(library), **own)
        except (ConfigError, SettingsError) as error:
            raise ConfigError(f"models.{name}: {error}") from None

    def scratch_twin(self) -> ModelConfig:
        """A model that is served in the same way and whose keys soon expire, for load tests."""
        window = min(self.reward_window, _SCRATCH_WINDOW)
        return replace(self, name=self.name + SCRATCH_SUFFIX, reward_window=window)

    @property
    def lifetime(self) -> float | None:
        """How long the model's keys outlive its last write, or None for ever."""
        return _SCRATCH_LIFETIME if self.name.endswith(SCRATCH_SUFFIX) else None
