"""What each position of a list adds to the log-odds."""

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.calibrated.fitting.online_fit import OnlineFit
from logucb_core.learner import PositionEffect


def position_offsets(fit: OnlineFit) -> Floats:
    """From the first position's zero to the last position that the fit has a step for."""
    steps = fit.posterior.shared_means(fit.model.encoder.layout.position_steps)
    return np.append(0.0, steps.cumsum())


def position_effects(fit: OnlineFit) -> list[PositionEffect]:
    """The same with 95% intervals, which allow for all that is unknown of the arms and the contexts."""
    steps = fit.model.encoder.layout.position_steps
    if not len(steps):
        return []
    root = fit.posterior.shared_covariance_root(steps).cumsum(axis=1)
    offsets, room = position_offsets(fit), 1.96 * np.append(0.0, np.linalg.norm(root, axis=0))
    ends = np.column_stack([offsets, offsets - room, offsets + room]).tolist()
    return [PositionEffect(position, *numbers) for position, numbers in enumerate(ends)]
