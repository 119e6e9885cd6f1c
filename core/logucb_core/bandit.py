"""The bandit: one learner and one policy. Serving, shadowing, replay and simulation all run this class."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from logucb_core import lists, policies
from logucb_core.arm_resets import LearnerWithResets, stored_resets
from logucb_core.arm_values import BatchValues, ValuesLike, checked_rows
from logucb_core.arrays import Floats
from logucb_core.calibrated.learner import CalibratedLearner
from logucb_core.decision import Decision, Ranking
from logucb_core.errors import FeatureWarning, InputError, SettingsError, StateError
from logucb_core.features import Arms, ArmsLike, Declarations, Event, Features, FeaturesLike, Request
from logucb_core.features.arms import ArmId
from logucb_core.features.misreadings import Misreadings
from logucb_core.features.sets import CanonicalCategories
from logucb_core.features.values import to_arm_id
from logucb_core.learner import MAX_POSITIONS, ArmSummary, Learner, ModelInfo, PositionEffect, Scores
from logucb_core.settings import Settings
from logucb_core.state import State
from logucb_core.theory.inputs import check_choice
from logucb_core.theory.learner import TheoryLearner

# Candidates scored in one pass, which bounds the memory that a large batch takes.
# Thompson sampling keeps many draws of each.
_CANDIDATES_AT_ONCE, _SAMPLED_AT_ONCE = 8192, 2048
# Requests that all offer the same ids and nothing else take less, and share much of a pass's work.
_SHARED_AT_ONCE = 32_768


class Bandit:
    """Chooses among arms and learns from clicks. One thread at a time may use an instance.

    Args:
        settings: how it learns and chooses. None means the defaults, with the names that the settings of
            `state` declared.
        state: what an earlier bandit learned. If it does not fit, `SettingsError` or `StateError` is raised.

    >>> bandit, rng = Bandit(), np.random.default_rng(0)
    >>> decision = bandit.choose({"country": "FR"}, ["red", "blue"], rng)
    >>> decision.probability
    0.5
    >>> bandit.learn([decision.impression()])
    >>> bandit.learn([decision.click()])
    >>> bandit.info().clicks
    1
    """

    def __init__(self, settings: Settings | None = None, state: State | None = None) -> None:
        self._stored = _declarations_in(state, "declared")
        self.settings = settings or Settings.from_mapping(_declarations_in(state, "configured").to_mapping())
        self._declarations = self._stored | self.settings.declarations
        self._misreadings = Misreadings()
        self._at_once = _SAMPLED_AT_ONCE if self.settings.policy == "thompson" else _CANDIDATES_AT_ONCE
        kind = "theory" if self.settings.theory else "calibrated"
        if state is not None and state.kind != kind:
            if state.kind not in ("theory", "calibrated"):
                raise StateError(f"the state is of an unknown kind, {state.kind!r}")
            raise SettingsError(f'bonus is "{kind}", and the stored model was learned with "{state.kind}"')
        build = TheoryLearner if self.settings.theory else CalibratedLearner
        self._learner: Learner = build(self.settings, state)
        if resets := stored_resets(state):
            self._learner = LearnerWithResets(self._learner, resets)

    @staticmethod
    def from_bytes(data: bytes, settings: Settings | None = None) -> Bandit:
        """Open what `to_bytes` wrote."""
        return Bandit(settings, State.from_bytes(data))

    def to_bytes(self) -> bytes:
        """Everything learned, in a versioned format."""
        return self.state().to_bytes()

    def state(self) -> State:
        """A quick snapshot of everything learned, which another thread may serialise."""
        state = self._learner.state()
        if not self._declarations:
            return state
        names = {"declared": self._stored.to_mapping(), "configured": self.settings.declarations.to_mapping()}
        # A reader of version 1 would pass over the declarations, and so misread requests.
        return replace(state, values=state.values | {"declarations": names}, version=max(state.version, 2))

    @property
    def declarations(self) -> Declarations:
        """The declarations in force: those given to `declare`, and over them those of the settings."""
        return self._declarations

    @property
    def stored_declarations(self) -> Declarations:
        """Those given to `declare`, here or before the state was saved."""
        return self._stored

    def declare(self, declarations: Declarations) -> None:
        """Add declarations that are kept in the state, whatever settings it is later opened with.

        They replace earlier ones for the same names, and apply from now on. What was learned stays.
        """
        self._stored |= declarations
        self._declarations = self._stored | self.settings.declarations
        self._misreadings.forget(self._declarations)

    def read(self, request: Request) -> Request:
        """The request with the declarations applied, as the learner sees it, or `InputError`."""
        context, arms = request
        declarations = self._declarations
        if not declarations.active and type(context) is Features and arms.provisional is None:
            return request
        return declarations.read(context, "context"), declarations.read_arms(arms)

    def check(self, request: Request) -> None:
        """Raise `InputError` if the request does not fit this model, as with a wrong vector length."""
        self._checked(request)

    def choose(
        self,
        context: FeaturesLike,
        arms: ArmsLike,
        rng: np.random.Generator,
        *,
        values: ValuesLike | None = None,
        exclude: Iterable[ArmId] = (),
    ) -> Decision:
        """Choose one arm. Choosing teaches nothing: pass the decision's events to `learn`.

        Args:
            context: the request's features, in any form that `Features.of` takes.
            arms: the candidates, in any form that `Arms.of` takes.
            rng: breaks ties and makes the random choices.
            values: what a click on each arm is worth, such as its bid: a number for each of `arms`, or a dict
                of id to number in which a missing arm is worth 1. Arms are ranked by value x click rate.
            exclude: ids to leave out. The decision's `arms`, `index` and chances are over those left.
        """
        request, row = self._offer(context, arms, 1, values, exclude)
        decision = self._choose_alike([request], rng, row)[0]
        self._warn_of_misreadings(decision)
        return decision

    def rank(
        self,
        context: FeaturesLike,
        arms: ArmsLike,
        positions: int,
        rng: np.random.Generator,
        *,
        values: ValuesLike | None = None,
        exclude: Iterable[ArmId] = (),
    ) -> Ranking:
        """Fill up to `positions` positions with different arms, best first. The rest is as in `choose`."""
        request, row = self._offer(context, arms, _checked_positions(positions, "positions"), values, exclude)
        ranking = self._rank_alike([request], min(positions, len(request[1])), rng, row)[0]
        self._warn_of_misreadings(ranking[0])
        return ranking

    def choose_batch(
        self, requests: Sequence[Request], rng: np.random.Generator, *, values: BatchValues | None = None
    ) -> list[Decision]:
        """Choose for many (`Features`, `Arms`) pairs from one estimate, far faster than one at a time.

        `values` has an entry for each request, which may be None.
        """
        requests = self._checked_batch(requests, 1, values)
        sizes = [len(arms.ids) for _, arms in requests]
        at_once = self._at_once_for(requests)
        if len(set(sizes)) == 1 and sum(sizes) <= at_once:
            return self._choose_alike(requests, rng, _value_rows(values, requests, range(len(requests))))
        decisions: dict[int, Decision] = {}
        for part in _alike(sizes, sizes, at_once):
            chosen = self._choose_alike([requests[i] for i in part], rng, _value_rows(values, requests, part))
            decisions.update(zip(part, chosen, strict=True))
        return [decisions[index] for index in range(len(requests))]

    def rank_batch(
        self,
        requests: Sequence[Request],
        positions: Sequence[int],
        rng: np.random.Generator,
        *,
        values: BatchValues | None = None,
    ) -> list[Ranking]:
        """`choose_batch` for lists. `positions` has an entry for each request."""
        if not isinstance(positions, Sized) or len(positions) != len(requests):
            raise InputError(f"positions must be a list with an entry for each of {len(requests)} requests")
        if set(map(type, positions)) != {int} or not 1 <= min(positions) <= max(positions) <= MAX_POSITIONS:
            positions = [_checked_positions(count, f"positions[{i}]") for i, count in enumerate(positions)]
        requests = self._checked_batch(requests, max(positions, default=1), values)
        sizes = [len(arms.ids) for _, arms in requests]
        rankings: dict[int, Ranking] = {}
        for part in _alike(list(zip(sizes, positions, strict=True)), sizes, self._at_once):
            length, rows = min(sizes[part[0]], positions[part[0]]), _value_rows(values, requests, part)
            ranked = self._rank_alike([requests[i] for i in part], length, rng, rows)
            rankings.update(zip(part, ranked, strict=True))
        return [rankings[index] for index in range(len(requests))]

    def score(self, requests: Sequence[Request]) -> Scores:
        """Every candidate's scores at the first position, for requests with equally many candidates."""
        _check_alike(requests)
        return self._learner.score(list(map(self._checked, requests)))

    def distribution(
        self, requests: Sequence[Request], rng: np.random.Generator, *, values: BatchValues | None = None
    ) -> tuple[Scores, Floats]:
        """Every candidate's scores and chance, without a draw, for requests with equally many candidates."""
        scores, chances = self.list_distribution(requests, 1, rng, values=values)
        return scores, chances[:, 0]

    def list_distribution(
        self,
        requests: Sequence[Request],
        positions: int,
        rng: np.random.Generator,
        *,
        values: BatchValues | None = None,
    ) -> tuple[Scores, Floats]:
        """`distribution` for lists: the scores at the first position, and chances[request, position, arm].

        There are no more positions than candidates.
        """
        _check_alike(requests)
        requests = self._checked_batch(requests, _checked_positions(positions, "positions"), values)
        rows, length = (
            _value_rows(values, requests, range(len(requests))),
            min(positions, len(requests[0][1])),
        )
        settings, learner, scores = self.settings, self._learner, self._learner.score(requests)
        if length == 1:
            return scores, policies.probabilities(settings, learner, requests, scores, rng, rows)[:, None]
        return scores, lists.distribution(settings, learner, requests, scores, length, rng, rows).chances

    def learn(self, events: Iterable[Event]) -> None:
        """Learn from all of the events, or raise `InputError` and learn from none.

        Bandits that are given the same sequence of calls give the same estimates.
        """
        events = list(map(self._read_event, events) if self._declarations.active else events)
        self._learner.learn(events)
        for position in self._misreadings.sample(len(events)):
            self._look(events[position].context, events[position].arm)

    def reset_arm(self, arm_id: ArmId, time: float = 0.0) -> None:
        """Treat an arm as never shown, as for a new creative under an old id.

        What it taught about contexts and about arms' features stays, and so do the totals of `info`.

        Args:
            arm_id: the arm. It need not have been shown.
            time: when it changed, on the events' clock. `learn` passes over its events from before then, such
                as late clicks on the old creative.

        >>> bandit = Bandit()
        >>> bandit.learn([Event(Features(), "red", Features(), time=1.0)])
        >>> bandit.reset_arm("red", time=2.0)
        >>> bandit.top_arms(), bandit.arm_resets
        ([], {'red': 2.0})
        """
        if self.settings.theory:
            raise InputError('an arm cannot be reset with bonus = "theory", which learns nothing by id')
        if not (arm_id := to_arm_id(arm_id, "arm_id")):
            raise InputError("arm_id is empty")
        if not isinstance(time, int | float | np.integer | np.floating) or not math.isfinite(time):
            raise InputError(f"time is {time!r}; it must be a finite number of seconds")
        if not isinstance(self._learner, LearnerWithResets):
            self._learner = LearnerWithResets(self._learner, {})
        self._learner.reset(arm_id, float(time))

    @property
    def arm_resets(self) -> dict[str, float]:
        """The time of the latest `reset_arm` of each arm that has had one."""
        resets = self._learner.resets if isinstance(self._learner, LearnerWithResets) else {}
        return {arm_id: reset.time for arm_id, reset in resets.items()}

    def may_refit(self, events: Sequence[Event]) -> bool:
        """False if `learn` is sure to be quick with these events, so that a caller need not use a thread."""
        return self._learner.may_refit(events)

    def background_work(self) -> Callable[[], object] | None:
        """A refit that another thread may run now, so that a later `learn` need not. Ignoring it is safe."""
        return self._learner.background_work()

    def info(self) -> ModelInfo:
        """Totals and health."""
        return replace(self._learner.info(), feature_warnings=self.feature_warnings)

    @property
    def feature_warnings(self) -> tuple[str, ...]:
        """A sentence for each feature that looks misread, from a sample of what this object has seen."""
        return tuple(self._misreadings.warnings.values())

    def top_arms(self, count: int = 10) -> list[ArmSummary]:
        """The arms with the highest estimated click rates, best first."""
        return self._learner.top_arms(count)

    def position_effects(self) -> list[PositionEffect]:
        """What each position adds to the log-odds, from 0 to the last one seen. Empty before any list."""
        return self._learner.position_effects()

    def position_offsets(self, count: int) -> Floats:
        """The log-odds that the first `count` positions add. One not yet seen is like the last that was."""
        return self._learner.position_offsets().take(np.arange(count), mode="clip")

    def _at_once_for(self, requests: Sequence[Request]) -> int:
        offers = {arms for _, arms in requests}
        if len(offers) != 1 or self.settings.theory or self.settings.policy == "thompson":
            return self._at_once
        arms = offers.pop()
        shared = arms.named is None and arms.vectors is None and all(c.vector is None for c, _ in requests)
        return _SHARED_AT_ONCE if shared else self._at_once

    def _checked(self, request: Request) -> Request:
        request = self.read(request)
        try:
            self._learner.check(request)
        except InputError:
            if not self.settings.theory:
                self._note_lengths(request)
            raise
        return request

    def _note_lengths(self, request: Request) -> None:
        """Find which side of a refused request has the wrong length."""
        context, arms = request
        try:
            self._learner.check((Features(), arms))
        except InputError:
            context = next((item for item in arms.provisional or () if item.vector is not None), Features())
        self._misreadings.note_length(context, self._declarations)

    def _read_event(self, event: Event) -> Event:
        context, arm = event.context, event.arm
        if not (isinstance(context, Features) and isinstance(arm, Features)):
            return event  # The learner refuses it, by its index.
        read = self._declarations.read
        context, arm = read(context, "an event's context"), read(arm, "an event's arm")
        declared = Event(context, event.arm_id, arm, *event[3:])
        return declared.at(event.position) if event.position else declared

    def _look(self, context: Features, arm: Features) -> list[str]:
        look, declarations = self._misreadings.look, self._declarations
        return look(context, declarations) + look(arm, declarations, arm=True)

    def _warn_of_misreadings(self, decision: Decision) -> None:
        if self._misreadings.sample(1):
            for warning in self._look(decision.context, decision.arms.features(decision.index)):
                warnings.warn(warning, FeatureWarning, stacklevel=3)

    def _offer(
        self,
        context: FeaturesLike,
        arms: ArmsLike,
        positions: int,
        values: ValuesLike | None,
        exclude: Iterable[ArmId],
    ) -> tuple[Request, Floats | None]:
        """One checked request less its excluded arms, and its values as a matrix of one row."""
        if self.settings.theory:
            check_choice(positions, values is not None)
        own = type(context) is dict
        context, arms = Features.of(context, "context"), Arms.of(arms)
        if own and type(context) is Features and context.categorical:
            context = Features(context.numeric, CanonicalCategories(context.categorical))
        row = None if values is None else checked_rows([values], [arms], ["values"])
        if type(exclude) is not tuple or exclude:
            arms, kept = arms.without(exclude)
            row = None if row is None else row.take(kept, 1)
        return self._checked((context, arms)), row

    def _checked_batch(
        self, requests: Sequence[Request], positions: int, values: BatchValues | None
    ) -> list[Request]:
        if values is not None and (
            isinstance(values, Mapping) or not isinstance(values, Sized) or len(values) != len(requests)
        ):
            raise InputError(f"values must be a list with an entry for each of {len(requests)} requests")
        if self.settings.theory:
            check_choice(positions, values is not None and any(row is not None for row in values))
        # Outside theory mode, only a declaration or a vector can change a request or make it unfit.
        if self.settings.theory or self._declarations.active:
            return list(map(self._checked, requests))
        checked, shapes = list(requests), set()
        for index, (context, arms) in enumerate(checked):
            if type(context) is Features and arms.provisional is None:
                vector, matrix = context.vector, arms.vectors
                shape = -1 if vector is None else len(vector), -1 if matrix is None else matrix.shape[1]
                if shape in shapes:
                    continue
                shapes.add(shape)
            checked[index] = self._checked(checked[index])
        return checked

    def _choose_alike(
        self, requests: Sequence[Request], rng: np.random.Generator, values: Floats | None
    ) -> list[Decision]:
        scores = self._learner.score(requests)
        chances = policies.probabilities(self.settings, self._learner, requests, scores, rng, values)
        indices = policies.draw(chances, rng)
        columns = chances, *scores[2:], policies.best(policies.valued(scores.click_rate, values))
        if len(requests) == 1:
            index = indices.item()
            fields: list[Any] = [*requests[0], index, *[c.item(index) for c in columns], (scores, chances), 0]
            if values is not None:
                fields += 0, values.item(index)
            return [Decision(*fields)]
        cells = indices + np.arange(0, chances.size, chances.shape[1])
        numbers = [column.take(cells).tolist() for column in columns]
        rest: list[Iterable[Any]] = [repeat((scores, chances)), range(len(requests))]
        if values is not None:
            rest += repeat(0), values.take(cells).tolist()
        return list(map(Decision, *zip(*requests, strict=True), indices.tolist(), *numbers, *rest))

    def _rank_alike(
        self, requests: Sequence[Request], length: int, rng: np.random.Generator, values: Floats | None
    ) -> list[Ranking]:
        if length == 1:
            return list(map(Ranking, zip(self._choose_alike(requests, rng, values))))
        scores = self._learner.score(requests)
        policy = lists.distribution(self.settings, self._learner, requests, scores, length, rng, values)
        indices = policy.draw(rng)
        return lists.rankings(
            requests, scores, policy.chances, indices, self.position_offsets(length), values
        )


def _checked_positions(positions: object, field: str) -> int:
    if (
        isinstance(positions, bool)
        or not isinstance(positions, int | np.integer)
        or not 1 <= positions <= MAX_POSITIONS
    ):
        raise InputError(f"{field} is {positions!r}; it must be a whole number from 1 to {MAX_POSITIONS}")
    return int(positions)


def _check_alike(requests: Sequence[Request]) -> None:
    if len({len(arms.ids) for _, arms in requests}) != 1:
        raise InputError("requests must not be empty, and must all have the same number of arms")


def _alike(kinds: Sequence[Hashable], sizes: Sequence[int], at_once: int) -> Iterator[list[int]]:
    """The indices of requests of one kind, in parts that are small enough to score in one pass."""
    by_kind: dict[Hashable, list[int]] = {}
    for index, kind in enumerate(kinds):
        by_kind.setdefault(kind, []).append(index)
    for indices in by_kind.values():
        step = max(1, at_once // sizes[indices[0]])
        for start in range(0, len(indices), step):
            yield indices[start : start + step]


def _value_rows(
    values: BatchValues | None, requests: Sequence[Request], part: Sequence[int]
) -> Floats | None:
    if values is None or all(values[i] is None for i in part):
        return None
    return checked_rows([values[i] for i in part], [requests[i][1] for i in part], part)


def _declarations_in(state: State | None, part: str) -> Declarations:
    try:
        return Declarations.from_mapping(state.values.get("declarations", {}).get(part, {}) if state else {})
    except (SettingsError, AttributeError) as error:
        raise StateError(f"the state is corrupt: {error}") from None
