"""Stories that arrive all the time and fade with age."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from logucb_core.features import Arms, Features
from logucb_core.simulation.moving import HOUR, MovingWorld, log_uniform
from logucb_core.simulation.world import Scene, Stage, Table


@dataclass(frozen=True, kw_only=True)
class News(MovingWorld):
    """A story arrives every `hours_apart`, and the newest `ads` of them are the candidates, by id alone.

    Effects on the log-odds are N(0, 0.5^2) for the story and N(0, 0.4^2) for the (segment, story) pair. A
    story's odds halve every `fade_hours`, and `click_rate` is that of a story half-way through its life.
    """

    hours_apart: float = 4.0
    fade_hours: float = 18.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positive("hours_apart", "fade_hours")

    @property
    def arm_count(self) -> int:
        return self.ads + int(self.days * 24 / self.hours_apart)

    def draw_fields(self, rng: np.random.Generator) -> dict[str, Any]:
        hours_apart = log_uniform(rng, 2, 8)
        # From one to four halvings in the life of a story, when there are ten at a time.
        return {"hours_apart": hours_apart, "fade_hours": hours_apart * log_uniform(rng, 2.5, 10)}

    def stage(self, rng: np.random.Generator) -> Stage:
        effects = rng.normal(0, 0.5, self.arm_count) + rng.normal(0, 0.4, (self.segments, self.arm_count))
        middle_age = (np.arange(self.arm_count) + 1 - self.ads / 2) * self.hours_apart
        contexts = [Features(categorical={"segment": f"s{i}"}) for i in range(self.segments)]
        columns = np.eye(self.segments)
        candidates = [
            Arms(f"story-{i}" for i in range(oldest, oldest + self.ads))
            for oldest in range(self.arm_count - self.ads + 1)
        ]

        def scene(span: range) -> Scene:
            segments = rng.integers(self.segments, size=len(span))
            hours = np.arange(span.start, span.stop) / self.rounds_per_second / HOUR
            oldest = (hours / self.hours_apart).astype(np.intp)
            live = oldest[:, None] + np.arange(self.ads)
            faded = math.log(2) * (hours[:, None] - middle_age[live]) / self.fade_hours
            return Scene(
                expit(self.intercept + effects[segments[:, None], live] - faded),
                Table(columns[segments], np.empty((*live.shape, 0)), live),
                lambda: [(contexts[s], candidates[i]) for s, i in zip(segments, oldest, strict=True)],
            )

        return scene
