"""Arms whose click rate has lately become too high to believe, as with false clicks."""

import numpy as np

from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics.levels import LevelPrior, Levels
from logucb_core.calibrated.dynamics.periods import OTHERS, Periods


def surges(periods: Periods, levels: Levels, prior: LevelPrior) -> dict[str, float]:
    """For each such arm, the least factor by which it beats what it had before, or if new, every other arm.

    Neither counts as less than an average arm, so a poor arm that recovers is no surprise. Nor is the best
    of the arms that a model began with.
    """
    relative = levels.path / prior.means_after_jump[:, None]
    relative[OTHERS] = 0
    now, began = relative[:, -1], levels.since.argmax(axis=1)
    least = now * np.exp(-tuning.SURGE_STANDARD_ERRORS / np.sqrt((levels.since * levels.shapes).sum(axis=1)))
    found = {}
    for row in np.flatnonzero(least >= tuning.SURGE_FACTOR).tolist():
        first = began.item(row)
        usual = relative[row, :first].min() if first else np.delete(now, row).max()
        start = periods.starts[first] if first else periods.born[row]
        factor = float(least[row] / max(usual, 1))
        recent = 0 <= periods.ends[-1] - start < tuning.SURGE_SECONDS
        if factor >= tuning.SURGE_FACTOR and recent and (first or start > periods.ends[0]):
            found[periods.ids[row - 1]] = factor
    return found
