"""Good sets, quickly: add sensors until every need is met, then take out those that are not needed."""

from __future__ import annotations

import time

import numpy as np

from plantrec.studies.design.requirements import Requirements


def switched(requirements: Requirements, choice: np.ndarray, sensor: int, on: bool) -> np.ndarray:
    """An upgrade takes the place of the installed sensor, which comes back when the upgrade goes."""
    choice = choice.copy()
    for group in requirements.exclusive:
        if sensor in group:
            choice[group] = False
            choice[group[0]] = not on
    choice[sensor] = on
    return choice


def completed(
    requirements: Requirements, choice: np.ndarray, prices: np.ndarray, deadline: float
) -> np.ndarray | None:
    """Cover the cuts that the set breaks, by most cover for the price. None if that leads nowhere in time."""
    spent = np.zeros(choice.size, dtype=bool)  # tried and given up
    prices = prices + 1e-9 * (prices.max(initial=0) or 1.0)
    while cuts := requirements.missed(choice):
        if time.monotonic() > deadline:
            return None
        weights, least = np.array([cut.weights for cut in cuts]), np.array([cut.least for cut in cuts])
        start = choice
        while (short := np.flatnonzero((lack := least - weights @ choice) > 1e-9)).size:
            cover = np.clip(weights[short] / lack[short, None], 0, 1).sum(axis=0) * ~(choice | spent)
            if cover.any():
                after = switched(requirements, choice, int((cover / prices).argmax()), True)
            elif choice is not start:
                break
            elif (culprits := np.flatnonzero((weights[short] < 0).any(axis=0) & choice & ~spent)).size:
                after = switched(requirements, choice, int(culprits[0]), False)  # its own bias cannot be seen
            else:
                return None
            spent |= choice & ~after
            choice = after
    return choice


def pruned(requirements: Requirements, choice: np.ndarray, costs: np.ndarray, deadline: float) -> np.ndarray:
    """Take out one sensor after another, first those that save most for the harm that they do."""
    kept = np.zeros(choice.size, dtype=bool)
    kept[[group[0] for group in requirements.exclusive]] = True
    harms = requirements.harms(choice)
    while (open_ := np.flatnonzero(choice & ~kept)).size and time.monotonic() < deadline:
        open_ = open_[harms[open_] <= 1]
        if not open_.size:
            break
        sensor = int(open_[((costs[open_] + 1e-300) / (harms[open_] + 0.1)).argmax()])
        kept[sensor] = True
        trial = switched(requirements, choice, sensor, False)
        if not requirements.missed(trial):
            choice, harms = trial, requirements.harms(trial)
    return choice
