"""LogUCB2 as an in-process library, with no I/O, clock or global random state."""

from typing import TYPE_CHECKING

from logucb_core.decision import Decision, Ranking
from logucb_core.errors import FeatureWarning, InputError, SettingsError, StateError
from logucb_core.features import Arms, Declarations, Event, Features, LoggedDecision
from logucb_core.learner import MAX_POSITIONS, ArmSummary, ModelInfo, PositionEffect, Scores
from logucb_core.settings import POLICIES, Settings
from logucb_core.state import State

if TYPE_CHECKING:
    from logucb_core.bandit import Bandit

__all__ = [
    "MAX_POSITIONS",
    "POLICIES",
    "ArmSummary",
    "Arms",
    "Bandit",
    "Decision",
    "Declarations",
    "Event",
    "FeatureWarning",
    "Features",
    "InputError",
    "LoggedDecision",
    "ModelInfo",
    "PositionEffect",
    "Ranking",
    "Scores",
    "Settings",
    "SettingsError",
    "State",
    "StateError",
]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # The client uses this package's features, and must not pay for the learners and scipy.
        if name == "Bandit":
            from logucb_core.bandit import Bandit

            return Bandit
        raise AttributeError(f"module 'logucb_core' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
