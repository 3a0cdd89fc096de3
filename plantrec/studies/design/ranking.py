"""The next best sensor: what each candidate alone would do for the key figures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plantrec.studies.design.estimate import Estimate
from plantrec.studies.design.findings import Instrument, instruments
from plantrec.studies.design.greedy import switched
from plantrec.studies.design.purchase import Offer

NOTHING = 1e-4  # a sigma that falls by a smaller part has not changed


@dataclass(frozen=True)
class Prospect:
    sensor: Instrument
    makes_known: tuple[str, ...]
    gain: float  # the part by which the sigmas of the figures known now fall, on average
    sigmas: dict[str, float]  # of the figures that it helps


def next_best(offer: Offer) -> list[Prospect]:
    """First by the figures made known, then by the gain. Candidates that do nothing are left out."""
    study, count = offer.study, offer.study.catalogue.candidates.size
    before = offer.sigmas(offer.installed)
    after = _sigmas_with_each(offer, before)
    known, names = np.isfinite(before) & (before > 0), np.array([figure.name for figure in study.figures])
    prospects = []
    for k, sensor in enumerate(instruments(study, offer.items[:count], offer.costs[:count])):
        if (helped := after[k] < before * (1 - NOTHING)).any():
            gain = float(np.mean(1 - after[k, known] / before[known])) if known.any() else 0.0
            sigmas = dict(zip(names[helped].tolist(), after[k, helped].tolist(), strict=True))
            prospects.append(Prospect(sensor, tuple(names[helped & np.isinf(before)].tolist()), gain, sigmas))
    least = after.min(axis=0, initial=np.inf)
    floors = dict(zip(names.tolist(), least.tolist(), strict=True))

    def merit(prospect: Prospect) -> tuple[float, ...]:
        sharpness = sum(floors[name] / (prospect.sigmas[name] or 1.0) for name in prospect.makes_known)
        return -len(prospect.makes_known), -round(prospect.gain + sharpness, 9), prospect.sensor.cost

    return sorted(prospects, key=merit)


def _sigmas_with_each(offer: Offer, before: np.ndarray) -> np.ndarray:
    """A row for each candidate. Most are a rank-one update: variance - covariance^2 / (its variance + 1)."""
    network, model = offer.network, offer.study.state.engine.model
    rows = np.arange(offer.study.catalogue.candidates.size)
    estimate = Estimate(network, network.filled(offer.installed))
    own, figures = estimate.roots(rows), estimate.roots(network.figures)
    precision, special = np.ones(rows.size), network.exact[rows].copy()
    correlated = {i for group in model.plant.correlations for i in group.sensors.tolist()}
    sigmas = network.sigmas / np.abs(model.sensor_scales[network.sensors])
    for old, *upgrades in offer.exclusive:
        # An upgrade in the same place adds the difference of the two precisions.
        precision[upgrades] = np.fmax(1 - (sigmas[upgrades] / sigmas[old]) ** 2, 0.0)
        moved = model.sensor_entries[offer.items[upgrades]] != model.sensor_entries[offer.items[old]]
        special[upgrades] |= moved | (offer.items[old] in correlated)
    precision *= estimate.known[rows]  # one that sees a new direction is used up in learning it
    variances = np.sum(figures**2, axis=0)
    drops = (own.T @ figures) ** 2 * (precision / (1 + precision * np.sum(own**2, axis=0)))[:, None]
    left = 1 - drops / np.where(variances > 0, variances, 1.0)
    special |= (left[:, np.isfinite(before)] < 1e-6).any(axis=1)  # the subtraction has lost its digits
    after = before * np.sqrt(np.where(np.isfinite(before), np.fmax(left, 0.0), 1.0))
    # A figure becomes known only through a candidate that sees just the same open directions.
    unseen = estimate.tableau.entries.real[:, ~estimate.tableau.closed] != 0
    blind = {unseen[row].tobytes() for row in network.figures[np.isinf(before)]}
    special |= np.array([unseen[row].tobytes() in blind for row in rows], dtype=bool)
    requirements = offer.requirements([])
    for k in np.flatnonzero(special).tolist():
        after[k] = offer.sigmas(switched(requirements, offer.installed, k, True))
    return after
