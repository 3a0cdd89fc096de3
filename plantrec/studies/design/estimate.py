"""How well one set of a network's sensors knows each row: a small dense update of the background."""

from __future__ import annotations

import functools

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from plantrec.studies.design.network import Network
from plantrec.studies.design.tableau import Tableau

WELL_CONDITIONED = 1e-3  # below this the normal equations would lose more than six digits


class Estimate:
    """`weights` is each sensor's presence. A fraction stands for that part of its information."""

    def __init__(self, network: Network, weights: np.ndarray, recent: Tableau | None = None) -> None:
        self.network, self.weights = network, weights.astype(float)
        self.present = np.flatnonzero(weights)
        self._rough = weights.dtype != bool
        self.tableau = network.tableau.or_nearer(recent).measuring(self.present)
        self.known = self.tableau.known()

    @functools.cached_property
    def _rows(self) -> np.ndarray:
        return np.hstack([self.tableau.entries.real[:, self.tableau.closed], self.network.spread])

    @functools.cached_property
    def _factor(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """R, an order and scales of the columns, such that R'R is the information matrix."""
        rows = self._rows[self.present] * np.sqrt(self.weights[self.present, None])
        width, priors = rows.shape[1], self.network.spread.shape[1]
        information = rows.T @ rows
        last = np.arange(width - priors, width)
        information[last, last] += 1
        scales = 1 / np.sqrt(information.diagonal())
        factor, failed = lapack.dpotrf(information * scales * scales[:, None], clean=True)
        if not failed and (self._rough or lapack.dtrcon(factor)[0] > WELL_CONDITIONED / width**0.5):
            return factor, np.arange(width), scales
        # Householder's method is stable under very unequal weights if the heavy rows come first.
        stacked = np.vstack([rows, np.eye(priors, width, width - priors)])
        stacked = stacked[np.argsort(-np.abs(stacked).max(axis=1))]
        factor, order = linalg.qr(stacked, mode="r", pivoting=True, check_finite=False)
        return factor[:width], order, np.ones(width)

    def roots(self, rows: np.ndarray) -> np.ndarray:
        """A column for each row, such that their products are the covariances. Only known rows have any."""
        if not self._rows.shape[1] or not rows.size:
            return np.zeros((self._rows.shape[1], rows.size))
        factor, order, scales = self._factor
        return lapack.dtrtrs(factor, (self._rows[rows] * scales)[:, order].T, trans=1)[0]

    def responses(self, rows: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the sensors to the move that each root stands for, scaled to change its row by 1.

        With them comes the background's sum of squared responses, which is infinite if the row cannot move.
        """
        responses, background = np.zeros((self.network.count, rows.size)), np.full(rows.size, np.inf)
        if not roots.any():
            return responses, background
        factor, order, scales = self._factor
        moves = np.empty(roots.shape)
        moves[order] = lapack.dtrtrs(factor, roots)[0]
        moves *= scales[:, None]
        changes = np.sum(self._rows[rows].T * moves, axis=0)
        moving = changes > 0
        moves = moves[:, moving] / changes[moving]
        responses[:, moving] = self._rows[: self.network.count] @ moves
        background[moving] = np.sum(moves[self.tableau.closed.sum() :] ** 2, axis=0)
        return responses, background

    def directions(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the move of the plant that changes it by 1 and is hardest to see.

        Returned are the squared responses of all sensors to it (a column a row), and the background's sum of
        such squares. With those of the sensors present they add up to 1 / the row's variance. A sensor's own
        row is judged without that sensor, so its own response is left at 0.
        """
        count, tableau = self.network.count, self.tableau
        responses, background = self.responses(rows, self.roots(rows))
        for k in np.flatnonzero(~self.known[rows] | self.unchecked[rows]):
            row = tableau.entries.real[rows[k]]
            column = np.abs(row if self.known[rows[k]] else row * ~tableau.closed).argmax()
            responses[:, k], background[k] = tableau.entries.real[:count, column] / row[column], 0.0
        own = np.flatnonzero(rows < count)
        responses[rows[own], own] = 0.0
        return responses**2, background

    @functools.cached_property
    def unchecked(self) -> np.ndarray:
        """By row: a sensor that is present, and that no other can stand in for."""
        tableau = self.tableau
        alone = tableau.closed & (np.count_nonzero(tableau.entries.real[self.present], axis=0) == 1)
        flags = np.zeros(self.known.size, dtype=bool)
        flags[tableau.basis[alone]] = True
        return flags

    def sigmas(self, rows: np.ndarray) -> np.ndarray:
        """Infinite for a row that is not known. A sensor's row is judged without that sensor."""
        squares, background = self.directions(rows)
        total = background + self.weights @ squares
        # What comes through exact sensors is no error.
        real = background + (self.weights * ~self.network.exact) @ squares
        with np.errstate(divide="ignore", invalid="ignore"):
            sigmas = np.where(np.isfinite(total) & (real > 1e-9 * total), np.sqrt(real) / total, 0.0)
        return np.where(total == 0, np.inf, sigmas)
