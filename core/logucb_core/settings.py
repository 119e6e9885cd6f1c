"""The settings of one bandit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, get_type_hints

from msgspec import Meta

from logucb_core.errors import SettingsError
from logucb_core.features.declarations import KINDS, Declarations, checked_names
from logucb_core.validation import choice_of, refuse_unknown, validate

POLICIES = ("logucb2", "logucb1", "glm-ucb", "thompson", "greedy", "uniform")
THEORY_ONLY = ("logucb1", "glm-ucb")

_CALIBRATED = (
    "radius",
    "half_life",
    "detect_changes",
    "max_rows",
    "max_columns",
    "max_arms",
    "max_constraints",
    "max_tail_entries",
)
_THEORY = ("dimension", "norm_bound", "regularization", "horizon", "delta", "kappa")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a bandit learns and chooses. The defaults need no tuning, and a bad value raises `SettingsError`.

    Args:
        policy: one of `POLICIES`.
        bonus: "calibrated" or "theory". Unset, it is "theory" for logucb1 and glm-ucb, and else "calibrated".
        floor: the share of choices made uniformly at random. Unset, it is 0.005, or 0 in theory mode.
        thompson_samples: how many posterior draws vote in a Thompson choice.
        radius: c, the calibrated bonus's scale. A new arm gets about this many standard errors, others fewer.
        half_life: the age in seconds, on event time, at which an event counts half. Unset, nothing fades.
        detect_changes: follow changes in the overall click rate and in single arms, and set aside a past that
            clicks no longer agree with. Without it, click rates are taken to be constant.
        max_rows: distinct impressions kept exactly. Older ones are folded into a summary.
        max_columns: the budget of columns for named features and for crosses.
        max_arms: arms with effects of their own. Past it, those unseen for longest age out.
        max_constraints: log-odds constraints kept in W_t. Past it, the oldest go.
        max_tail_entries: entries for rare values and their pairs with arms. Past it, the least useful go.
        categorical, tags, numeric, ignore: lists of feature names, as `Declarations` describes. For a name
            that is also declared in the model's state, as by `logucb train`, these win.
        dimension: in theory mode d, the length of each arm's vector.
        norm_bound: in theory mode S, a known bound on the norm of the true parameter.
        regularization: in theory mode lambda. Unset, it is d log(horizon).
        horizon: in theory mode T, the number of rounds planned for.
        delta: in theory mode, the chance allowed for the guarantee to fail.
        kappa: in theory mode, a known bound on 1 / mu'. Unset, it is the worst case, 2 + 2 cosh(S).

    >>> Settings(policy="thompson", half_life=86_400).to_mapping()
    {'policy': 'thompson', 'half_life': 86400}
    """

    policy: Annotated[str, choice_of(POLICIES)] = "logucb2"
    bonus: Annotated[str, choice_of(("calibrated", "theory"))] | None = None
    floor: Annotated[float, Meta(ge=0, le=1)] | None = None
    thompson_samples: Annotated[int, Meta(ge=2, le=10_000)] = 64

    radius: Annotated[float, Meta(ge=0, le=100)] = 2.0
    half_life: Annotated[float, Meta(ge=1e-3, le=1e12)] | None = None
    detect_changes: bool = True
    max_rows: Annotated[int, Meta(ge=64, le=10_000_000)] = 16_384
    max_columns: Annotated[int, Meta(ge=16, le=2048)] = 128
    max_arms: Annotated[int, Meta(ge=16, le=10_000_000)] = 20_000
    max_constraints: Annotated[int, Meta(ge=0, le=100_000)] = 256
    max_tail_entries: Annotated[int, Meta(ge=1000, le=20_000_000)] = 500_000

    categorical: Sequence[str] = ()
    tags: Sequence[str] = ()
    numeric: Sequence[str] = ()
    ignore: Sequence[str] = ()

    dimension: Annotated[int, Meta(ge=1, le=4096)] | None = None
    norm_bound: Annotated[float, Meta(ge=1e-6, le=300)] | None = None
    regularization: Annotated[float, Meta(ge=1e-9, le=1e12)] | None = None
    horizon: Annotated[int, Meta(ge=2, le=10**18)] | None = None
    delta: Annotated[float, Meta(ge=1e-300, le=1)] = 0.05
    kappa: Annotated[float, Meta(ge=4, le=1e140)] | None = None

    def __post_init__(self) -> None:
        for name, kind in _TYPES.items():
            if name in KINDS:
                object.__setattr__(self, name, checked_names(name, getattr(self, name)))
            else:
                validate(name, getattr(self, name), kind, SettingsError)
        if self.declarations and self.theory and (self.categorical or self.tags):
            name = "categorical" if self.categorical else "tags"
            raise SettingsError(f'{name} applies only with bonus = "calibrated"')
        if self.bonus == "calibrated" and self.policy in THEORY_ONLY:
            raise SettingsError(f'bonus must be "theory" for the policy {self.policy}')
        for name in _CALIBRATED if self.theory else _THEORY:
            if getattr(self, name) != getattr(Settings, name):
                mode = "calibrated" if self.theory else "theory"
                raise SettingsError(f'{name} applies only with bonus = "{mode}"')
        if self.theory:
            self._check_theory()

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Settings:
        """Build settings from a parsed file, refusing unknown names."""
        for name in values:
            refuse_unknown(name, _TYPES, "setting", SettingsError)
        return cls(**values)

    def to_mapping(self) -> dict[str, Any]:
        """The settings that are not at their defaults. Stored so, they outlive a change of default."""
        changed = {name: value for name, value in vars(self).items() if value != getattr(Settings, name)}
        return {name: list(value) if name in KINDS else value for name, value in changed.items()}

    @property
    def declarations(self) -> Declarations:
        """What these settings declare about feature names."""
        return Declarations(**{kind: getattr(self, kind) for kind in KINDS})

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

    def _check_theory(self) -> None:
        for name in ("dimension", "norm_bound"):
            if getattr(self, name) is None:
                raise SettingsError(f'{name} is required with bonus = "theory" (policy {self.policy})')
        if self.regularization is None and self.horizon is None:
            raise SettingsError('regularization or horizon is required with bonus = "theory"')
        if self.floor:
            raise SettingsError('floor must be 0 with bonus = "theory": the paper has no random choices')


_TYPES = get_type_hints(Settings, include_extras=True)
