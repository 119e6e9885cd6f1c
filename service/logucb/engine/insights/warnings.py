"""What looks wrong with a model, in plain words. To add a warning, write a check and list it in `_CHECKS`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from logucb.replica.history import History
from logucb.text import counted, duration
from logucb.wire.insights import ModelWarning
from logucb_core import ModelInfo

# Even at a third of the usual click rate, so many are all missed by chance once in a thousand times.
_MISSED_CLICKS = 20
# The usual click rate starts as if from one click in this many impressions.
_PRIOR_IMPRESSIONS = 100
_RECENT = 3600
# A few clicks always come days late. Fewer than this share are no reason to widen the window.
_LATE_SHARE = 0.01


class Symptoms(NamedTuple):
    """What the checks may look at."""

    info: ModelInfo
    history: History
    reward_window: float
    store_fault: str
    """Why this replica could not catch up with the store just now, if it could not."""


def model_warnings(symptoms: Symptoms) -> list[ModelWarning]:
    """The gravest first."""
    return [warning for check in _CHECKS for warning in check(symptoms)]


def _store_unreachable(symptoms: Symptoms) -> Iterator[ModelWarning]:
    if symptoms.store_fault:
        yield ModelWarning(
            "store_unreachable",
            "The store is out of reach",
            "This server still chooses, with the last model that it read, but it records and learns nothing, "
            f"and these figures stand still. Callers who need the store are told: {symptoms.store_fault}.",
        )


def _no_clicks(symptoms: Symptoms) -> Iterator[ModelWarning]:
    history = symptoms.history
    total, unclicked = history.periods.total(), history.totals.impressions_since_click
    usual_rate = (total.clicks + 1) / (max(total.impressions - unclicked, 0) + _PRIOR_IMPRESSIONS)
    if unclicked * usual_rate < _MISSED_CLICKS:
        return
    evidence = f"None of the {counted(unclicked, 'impression')} so far has had a click reported."
    if total.clicks:
        silence = duration(history.periods.clock - history.totals.last_click_time)
        evidence = (
            f"The last {counted(unclicked, 'impression')}, over {silence}, brought none, where about "
            f"{unclicked * usual_rate:,.0f} would be usual."
        )
    advice = "Check that your application reports each click, with the id of its decision."
    yield ModelWarning("no_clicks", "No clicks are arriving", f"{evidence} {advice}")


def _implausible_clicks(symptoms: Symptoms) -> Iterator[ModelWarning]:
    for arm_id, factor in symptoms.info.surges:
        yield ModelWarning(
            "implausible_clicks",
            "One arm's clicks are implausible",
            f"The click rate of {arm_id!r} is at least {factor:,.0f} times what was to be expected of it, so "
            "the model favours it. If those clicks are false, exclude the arm or stop reporting them.",
        )


def _late_rewards(symptoms: Symptoms) -> Iterator[ModelWarning]:
    recent = symptoms.history.periods.total(_RECENT)
    if recent.late_reports > _LATE_SHARE * recent.clicks:
        yield ModelWarning(
            "late_rewards",
            "Rewards are coming after the window",
            f"In the last hour of traffic, {counted(recent.late_reports, 'report')} came after the reward "
            f"window of {duration(symptoms.reward_window)} and taught the model nothing. The latest was "
            f"{duration(symptoms.history.totals.last_lateness)} too late. "
            "Report sooner, or raise reward_window.",
        )


def _misread_features(symptoms: Symptoms) -> Iterator[ModelWarning]:
    for sentence in symptoms.info.feature_warnings:
        yield ModelWarning("misread_feature", "A feature looks misread", sentence)


_CHECKS: list[Callable[[Symptoms], Iterator[ModelWarning]]] = [
    _store_unreachable,
    _no_clicks,
    _implausible_clicks,
    _late_rewards,
    _misread_features,
]
