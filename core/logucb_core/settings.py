"""The settings of one bandit."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from logucb_core.errors import SettingsError

POLICIES = ("logucb2", "logucb1", "glm-ucb", "thompson", "greedy", "uniform")
THEORY_ONLY = ("logucb1", "glm-ucb")

# name: (type, lowest, highest); both ends are allowed.
_RANGES: dict[str, tuple[type, float, float]] = {
    "radius": (float, 0, 100),
    "floor": (float, 0, 1),
    "half_life": (float, 1e-3, 1e12),
    "thompson_samples": (int, 2, 10_000),
    "max_rows": (int, 64, 10_000_000),
    "max_columns": (int, 16, 2048),
    "max_arms": (int, 16, 10_000_000),
    "max_constraints": (int, 0, 100_000),
    "dimension": (int, 1, 4096),
    "norm_bound": (float, 1e-6, 300),
    "regularization": (float, 1e-9, 1e12),
    "horizon": (int, 2, 1e18),
    "delta": (float, 1e-300, 1),
    "kappa": (float, 4, 1e140),
}
_CALIBRATED = (
    "radius",
    "half_life",
    "detect_changes",
    "max_rows",
    "max_columns",
    "max_arms",
    "max_constraints",
)
_THEORY = ("dimension", "norm_bound", "regularization", "horizon", "delta", "kappa")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a bandit learns and chooses. The defaults are meant to be left alone."""

    policy: str = "logucb2"
    """One of `POLICIES`."""
    bonus: str | None = None
    """"calibrated" or "theory". Unset, it is "theory" for logucb1 and glm-ucb, and else "calibrated"."""
    floor: float | None = None
    """The share of choices made uniformly at random. Unset, it is 0.005, or 0 in theory mode."""
    thompson_samples: int = 64
    """How many posterior draws vote in a Thompson choice."""

    radius: float = 2.0
    """c: scales the calibrated bonus. A new arm gets about this many standard errors, and others fewer."""
    half_life: float | None = None
    """The age in seconds, on event time, at which an event counts half. Unset, nothing fades with age."""
    detect_changes: bool = True
    """Discount the past when clicks stop agreeing with it."""
    max_rows: int = 16_384
    """Distinct impressions kept exactly. Older ones are folded into a summary."""
    max_columns: int = 128
    """The budget of columns for named features and for crosses."""
    max_arms: int = 20_000
    """Arms with effects of their own. Past it, those unseen for longest age out."""
    max_constraints: int = 256
    """Log-odds constraints kept in W_t. Past it, the oldest go."""

    dimension: int | None = None
    """Theory mode: d, the length of each arm's vector."""
    norm_bound: float | None = None
    """Theory mode: S, a known bound on the norm of the true parameter."""
    regularization: float | None = None
    """Theory mode: lambda. Unset, it is d log(horizon)."""
    horizon: int | None = None
    """Theory mode: T, the number of rounds planned for."""
    delta: float = 0.05
    """Theory mode: the chance allowed for the guarantee to fail."""
    kappa: float | None = None
    """Theory mode: a known bound on 1 / mu'. Unset, it is the worst case, 2 + 2 cosh(S)."""

    def __post_init__(self) -> None:
        if self.policy not in POLICIES:
            raise SettingsError(f"policy is {self.policy!r}; it must be one of {', '.join(POLICIES)}")
        if self.bonus not in (None, "calibrated", "theory"):
            raise SettingsError(f"bonus is {self.bonus!r}; it must be calibrated or theory")
        if self.bonus == "calibrated" and self.policy in THEORY_ONLY:
            raise SettingsError(f'bonus must be "theory" for the policy {self.policy}')
        if not isinstance(self.detect_changes, bool):
            raise SettingsError(f"detect_changes is {self.detect_changes!r}; it must be true or false")
        for name in _RANGES:
            self._check_range(name)
        for name in _CALIBRATED if self.theory else _THEORY:
            if getattr(self, name) != getattr(Settings, name):
                mode = "calibrated" if self.theory else "theory"
                raise SettingsError(f'{name} applies only with bonus = "{mode}"')
        if self.theory:
            self._check_theory()

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Settings:
        """Build settings from a parsed file, refusing unknown names."""
        known = [field.name for field in fields(cls)]
        for name in values:
            if name not in known:
                close = difflib.get_close_matches(name, known, n=1)
                raise SettingsError(
                    f"unknown setting {name!r}" + (f"; did you mean {close[0]}?" if close else "")
                )
        return cls(**values)

    def to_mapping(self) -> dict[str, Any]:
        """The settings that are not at their defaults. Stored so, they outlive a change of default."""
        return {name: value for name, value in vars(self).items() if value != getattr(Settings, name)}

    @property
    def theory(self) -> bool:
        """Whether the paper's own constants are in force."""
        return self.bonus == "theory" or self.policy in THEORY_ONLY

    @property
    def random_share(self) -> float:
        """The floor that is in force."""
        if self.floor is not None:
            return self.floor
        return 0.0 if self.theory else 0.005

    def _check_range(self, name: str) -> None:
        kind, lowest, highest = _RANGES[name]
        value = getattr(self, name)
        if value is None and getattr(Settings, name) is None:
            return
        is_number = isinstance(value, int | kind) and not isinstance(value, bool)
        if not is_number or not lowest <= value <= highest or math.isnan(value):
            noun = "a whole number" if kind is int else "a number"
            raise SettingsError(f"{name} is {value!r}; it must be {noun} from {lowest:g} to {highest:g}")

    def _check_theory(self) -> None:
        for name in ("dimension", "norm_bound"):
            if getattr(self, name) is None:
                raise SettingsError(f'{name} is required with bonus = "theory" (policy {self.policy})')
        if self.regularization is None and self.horizon is None:
            raise SettingsError('regularization or horizon is required with bonus = "theory"')
        if self.floor:
            raise SettingsError('floor must be 0 with bonus = "theory": the paper has no random choices')
