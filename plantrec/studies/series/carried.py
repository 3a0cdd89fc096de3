"""The errors of estimates that lean on the inventories of the period before.

Such an error is G e + H p: e are this period's sensor errors, and p is the error of what was carried. The
filter takes every e as new, and would claim to know a level ever better than the gauge's own bias. So the
systematic shares are carried forward through the same gains, and a sigma is the larger of the two accounts.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from plantrec.solver.compiled import CompiledModel
from plantrec.solver.solution import Solution
from plantrec.studies.series.noise import Noise, gains_of
from plantrec.studies.series.windows import totalled


class Carried(NamedTuple):
    """What is known of p."""

    covariances: np.ndarray  # two: with every error taken as independent, and of the fresh shares alone
    lasting: np.ndarray  # its gains for the systematic shares
    pushed: np.ndarray  # p itself, for a lasting bias of one sigma in each sensor


class Link(NamedTuple):
    """One period's errors. The rows are the totalled entries, the inventories, and their previous values."""

    g: np.ndarray  # three: for all of the errors, the fresh shares, and the systematic shares
    h: np.ndarray
    values: np.ndarray
    kept: list[int]  # the inventories that the period's prior holds
    before: Carried


class CarriedErrors:
    def __init__(self, model: CompiledModel, state: Mapping[str, Any] | None = None) -> None:
        pairs, own = model.plant.builder.inventories, totalled(model).entries
        self._noise, self._previous = Noise(model.plant), {name: i for i, name in enumerate(pairs.values())}
        self._entries = np.append(own, [model.entries[name] for name in (*pairs, *pairs.values())])
        count, sensors = len(pairs), model.sensor_columns.size
        self._now = slice(own.size, own.size + count)
        self._shares = np.array([np.ones(sensors), self._noise.fresh, self._noise.lasting])[:, None]
        shapes = ((2, count, count), (count, sensors), (count, sensors))
        arrays = (np.array(state[name]) for name in Carried._fields) if state else map(np.zeros, shapes)
        self._carried = Carried(*arrays)

    def state(self) -> dict[str, Any]:
        return {name: array.tolist() for name, array in self._carried._asdict().items()}

    def step(self, first: Solution, solution: Solution) -> tuple[np.ndarray, Link]:
        """The sigmas of all the period's entries, and its errors."""
        before, now, prior = self._carried, self._now, solution.snapshot.prior
        gains, from_prior = gains_of(solution, self._entries)
        kept = [self._previous[name] for name in prior.names] if prior else []
        g, h = self._noise.mixed(gains * self._shares), np.zeros((self._entries.size, len(self._previous)))
        h[:, kept] = from_prior
        lasting = h @ before.lasting + g[2]
        stated = (h @ before.covariances[1] * h).sum(axis=1) + (g[1] ** 2 + lasting**2).sum(axis=1)
        sigmas = solution.sigmas.copy()
        own = sigmas[self._entries]
        sigmas[self._entries] = np.maximum(own, np.sqrt(np.maximum(stated, 0.0)) * (own > 0))
        used = solution.snapshot.sigmas  # relaxation widens them
        shares = np.divide(first.snapshot.sigmas, used, out=np.zeros(used.size), where=used > 0)
        self._carried = Carried(
            h[now] @ before.covariances @ h[now].T + g[:2, now] @ g[:2, now].mT,
            lasting[now],
            h[now] @ before.pushed + gains[now] * shares,
        )
        return sigmas, Link(g, h, solution.values[self._entries], kept, before)
