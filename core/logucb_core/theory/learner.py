"""The paper's algorithms: LogUCB1, LogUCB2 and GLM-UCB, and the plain MLE for the policies with no bonus."""

from collections.abc import Sequence

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.features import Event, Request
from logucb_core.learner import ArmSummary, ModelInfo, PositionEffect, Scores
from logucb_core.logistic import mean
from logucb_core.settings import Settings
from logucb_core.state import State
from logucb_core.theory.bounds import glm_ucb_bonus, logucb1_bonus, two_terms
from logucb_core.theory.constants import worst_kappa
from logucb_core.theory.inputs import check_request, event_vectors, into_ball
from logucb_core.theory.likelihood import Expansion, fit
from logucb_core.theory.memory import Memory
from logucb_core.theory.projection import Region, nearest


class TheoryLearner:
    """A `Learner` with the paper's constants. The estimate is solved for when it is first needed."""

    def __init__(self, settings: Settings, state: State | None = None) -> None:
        self._settings = settings
        self._memory = Memory(settings)
        if state is not None:
            self._memory.load(state)
        self._dimension = self._memory.problem.dimension
        # The last MLE, which is only a warm start for the next.
        self._mle = self._memory.centre.point
        self._estimate: Expansion | None = None
        self._projections = 0

    def check(self, request: Request) -> None:
        check_request(request, self._dimension)

    def learn(self, events: Sequence[Event]) -> None:
        if not events:
            return
        shown, weights = self._memory.add(events, event_vectors(events, self._dimension))
        self._mle = self._mle.extended(shown, weights)
        self._estimate = None

    def score(self, requests: Sequence[Request]) -> Scores:
        history, point = self._memory.vectors.history, self._current()
        x = _candidates(requests)
        log_odds = x @ point.theta
        first, second = np.zeros_like(log_odds), np.zeros_like(log_odds)
        if self._settings.policy == "logucb2":
            first, second = two_terms(history, x, point)
        elif self._settings.policy == "logucb1":
            first = logucb1_bonus(history, x)
        elif self._settings.policy == "glm-ucb":
            first = glm_ucb_bonus(history, x)
        return Scores(log_odds, point.norm(x), mean(log_odds), first, second)

    def sample(self, request: Request, count: int, rng: np.random.Generator) -> Floats:
        point = self._current()
        thetas = point.theta + rng.standard_normal((count, self._dimension)) @ point.root.T
        log_odds: Floats = thetas @ _candidates([request])[0].T
        return log_odds

    def may_refit(self, events: Sequence[Event]) -> bool:
        return True

    def background_work(self) -> None:
        return None

    def info(self) -> ModelInfo:
        history, point = self._memory.vectors.history, self._current()
        admissible, totals = self._memory.vectors.admissible, self._memory.arms.totals()
        holds, note = self._memory.conditions.verdict(self._settings, history, point.distance(history))
        constrained = self._settings.policy == "logucb2"
        return ModelInfo(
            impressions=int(totals[:, 0].sum()),
            clicks=int(totals[:, 1].sum()),
            kappa=worst_kappa(float(np.abs(history.vectors @ point.theta).max(initial=0))),
            constraints_held=int(np.isfinite(admissible.bounds).sum()),
            constraints_active=int((admissible.loads(point.theta) > 1 - 1e-7).sum()) if constrained else 0,
            projections=self._projections,
            arms=len(totals),
            columns=self._dimension,
            rows=len(history.vectors),
            guarantee_holds=holds,
            guarantee_note=note,
        )

    def top_arms(self, count: int) -> list[ArmSummary]:
        """Each arm is judged at the mean of its vectors. Its interval covers C_t, at level 1 - delta."""
        history, point = self._memory.vectors.history, self._current()
        ids, totals = self._memory.arms.ids(), self._memory.arms.totals()
        x = totals[:, 2:] / np.maximum(totals[:, :1], 1)
        log_odds = x @ point.theta
        low, high = self._memory.centre.interval(history, x)
        rates = mean(np.column_stack([log_odds, np.minimum(low, log_odds), np.maximum(high, log_odds)]))
        best = [row for row in np.argsort(-log_odds, kind="stable").tolist() if totals[row, 0]]
        return [
            ArmSummary(ids[row], int(totals[row, 0]), int(totals[row, 1]), *rates[row].tolist())
            for row in best[: max(count, 0)]
        ]

    def position_effects(self) -> list[PositionEffect]:
        return []

    def position_offsets(self) -> Floats:
        return np.zeros(1)

    def state(self) -> State:
        return self._memory.state()

    def _current(self) -> Expansion:
        if self._estimate is None:
            history, policy = self._memory.vectors.history, self._settings.policy
            point = self._mle = fit(history, self._mle)
            if policy == "logucb2":
                point = nearest(history, point, self._memory.vectors.admissible)
            elif policy in ("logucb1", "glm-ucb"):
                point = nearest(history, point, Region.ball(history), linear=policy == "glm-ucb")
            self._projections += point is not self._mle
            self._estimate = point
        return self._estimate


def _candidates(requests: Sequence[Request]) -> Floats:
    return into_ball(np.array([arms.vectors for _, arms in requests], dtype=np.float64))
