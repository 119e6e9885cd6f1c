"""A model's settings as the plain table that `ModelConfig.from_table` reads, and changes to such a table."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeAlias

from logucb.config.models import ModelConfig
from logucb.config.values import ConfigError, check_known
from logucb_core import Settings

Table: TypeAlias = dict[str, Any]

_OWN = [item for item in fields(ModelConfig) if item.metadata]
_LIBRARY = [item.name for item in fields(Settings)]


def table_of(model: ModelConfig) -> Table:
    """The settings that are not at their defaults. A promoted challenger's have become the model's own.

    >>> table_of(ModelConfig.from_table("ads", {"policy": "thompson", "reward_window": "2h"}))
    {'policy': 'thompson', 'reward_window': 7200.0}
    """
    own = {item.name: value for item in _OWN if (value := getattr(model, item.name)) != item.default}
    own.pop("promote", None)
    challengers = {name: _differences(each, model.settings) for name, each in model.challengers.items()}
    return model.settings.to_mapping() | own | ({"challengers": challengers} if challengers else {})


def changed(table: Mapping[str, Any], changes: Mapping[str, Any]) -> Table:
    """The table with those changes, in which None removes a setting or a challenger, or `ConfigError`.

    >>> changed({"floor": 0.1, "radius": 1}, {"floor": None, "challengers": {"bold": {"radius": 3}}})
    {'radius': 1, 'challengers': {'bold': {'radius': 3}}}
    """
    result = _merged(table, changes, [*_LIBRARY, *(item.name for item in _OWN), "challengers"])
    if isinstance(edits := changes.get("challengers"), dict):
        challengers = result["challengers"] = dict(table.get("challengers", {}))
        for name, edit in edits.items():
            if edit is None:
                check_known(name, challengers, "challenger")
                del challengers[name]
            elif isinstance(edit, dict):
                challengers[name] = _merged(challengers.get(name, {}), edit, _LIBRARY)
            else:
                raise ConfigError(f"challengers.{name} must be a table of settings, or null to remove it")
        if not challengers:
            del result["challengers"]
    return result


def _merged(table: Mapping[str, Any], changes: Mapping[str, Any], known: list[str]) -> Table:
    # A misspelt name with None would otherwise pass for a change.
    for name in changes:
        check_known(name, known)
    return {
        name: value for name, value in {**table, **changes}.items() if changes.get(name, True) is not None
    }


def _differences(challenger: Settings, model: Settings) -> Table:
    """A challenger inherits its model's settings, unless it is in the other mode."""
    own = challenger.to_mapping()
    if challenger.theory != model.theory:
        return own
    inherited = model.to_mapping()
    table = {name: getattr(Settings, name) for name in inherited} | own
    table = {name: value for name, value in table.items() if value != inherited.get(name)}
    return table | ({"half_life": "none"} if table.get("half_life", 0) is None else {})
