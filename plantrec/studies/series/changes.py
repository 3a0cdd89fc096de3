"""When a sensor's bias began or ended: the one step that best fits its statistic over the history."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plantrec.studies.series.ranking import LEAST, Ranking

SHORTEST = 4  # stretches on either side
EXPLAINS = 0.6  # of the variance between the stretches
MARKED = 1 / 3  # of the larger bias
CLEAR = 6.0  # standard errors; high, because the best of all places is chosen


class Change(NamedTuple):
    stretch: int  # the first after the step
    before: float  # the bias, in the sensor's unit
    after: float


def changes(
    scores: np.ndarray, lengths: np.ndarray, ranking: Ranking, trusted: np.ndarray
) -> dict[int, Change]:
    """Neighbours step together, so of those only the largest is named, and a persistent one first."""
    known, filled = ~np.isnan(scores), np.nan_to_num(scores)
    count, total = known.cumsum(axis=0), filled.cumsum(axis=0)
    with np.errstate(all="ignore"):
        before, after = total / count, (total[-1] - total) / (count[-1] - count)
        gained = (after - before) ** 2 * count * (count[-1] - count) / count[-1]
        gained = np.where(np.minimum(count, count[-1] - count) >= SHORTEST, gained, 0.0)
        best = gained.argmax(axis=0), np.arange(scores.shape[1])
        variance = (filled**2).sum(axis=0) - total[-1] ** 2 / count[-1]
        clear = gained[best] * (count[-1] - 2) > CLEAR**2 * (variance - gained[best])
        length = np.nansum(lengths, axis=0) / count[-1]
    sizes = np.abs(after[best] - before[best])
    stepped = np.flatnonzero(clear & (gained[best] > EXPLAINS * variance) & (sizes > 2 * LEAST) & ~trusted)
    leaders = [j for i in ranking.persistent for j in (i, *ranking.twins[i])]
    found = {}
    for i in stepped.tolist():
        together = stepped[np.abs(best[0][stepped] - best[0][i]) <= 1]
        rivals = [j for j in together.tolist() if j in leaders] or together.tolist()
        # What other sensors' biases add to the statistic is the same on both sides.
        echo = ranking.mean_z[i] / length[i] - ranking.bias[i] if i in leaders else 0.0
        old, new = (float(side[best[0][i], i] / length[i] - echo) for side in (before, after))
        marked = abs(new - old) > MARKED * max(abs(old), abs(new))
        if marked and i in rivals and sizes[i] > 0.999 * sizes[rivals].max():
            found[i] = Change(int(best[0][i]) + 1, old, new)
    return found
