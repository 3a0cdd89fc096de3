"""A second opinion on a set of sensors, from the solver's own analysis of the whole model."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from plantrec.errors import SolveError, listing
from plantrec.solver.solution import Solution
from plantrec.studies.design.study import Goal, Study

AGREEMENT = 1e-5
MOVED = 0.02  # a sigma that differs by more at another state rests on the choice of state
SPOT_CHECKS = 20  # failures tried, each with a factorisation of its own


def objections(
    study: Study, sensors: np.ndarray, sigmas: np.ndarray, goals: Sequence[Goal] = ()
) -> list[str]:
    """A message if a reconciliation with these sensors would not give these sigmas, or meet the goals."""
    try:
        solution = study.state.solution(sensors)
        missed = [goal for goal in goals if not _holds(study, solution, goal)]
        missed += _fragile(study, solution, sensors, [goal for goal in goals if goal.kind == "survives"])
    except SolveError as error:
        return [f"The set could not be checked on the whole model. {error}"]
    entries = np.array([figure.entry for figure in study.figures], dtype=np.int64)
    scales = np.array([abs(figure.to_unit.scale) for figure in study.figures])
    theirs = np.where(np.isnan(solution.sigmas[entries]), np.inf, solution.sigmas[entries] * scales)
    negligible = 1e-9 * np.abs(study.state.values[entries]) * scales
    differing = np.flatnonzero(~np.isclose(sigmas, theirs, rtol=100 * AGREEMENT, atol=negligible))
    names = dict.fromkeys(study.figures[k].name for k in [*(goal.figure for goal in missed), *differing])
    return [
        f"A check on the whole model does not confirm what is said here of {listing(names)}. The equations "
        "may be "
        "nearly singular at this state: do not rely on it."
    ] * bool(names)


def changed_model(study: Study, added: np.ndarray) -> list[str]:
    lost = [f'"{name}"' for name in study.catalogue.assumptions_lost(added)]
    return [
        f"With these sensors the flowsheet would no longer assume {listing(lost)}, on which the sigmas here "
        'rest. Give each such unit its pressure_drop, as a number or as "free", and ask again.'
    ] * bool(lost)


def _holds(study: Study, solution: Solution, goal: Goal) -> bool:
    figure = study.figures[goal.figure]
    scale, sigma = abs(figure.to_unit.scale), solution.sigmas[figure.entry]
    if goal.kind != "bias":
        return bool(sigma * scale <= (goal.limit * (1 + AGREEMENT) if goal.kind == "sigma" else np.inf))
    watched = np.intersect1d(goal.sensors, solution.problem.used).astype(np.int64)
    biases = goal.limit / scale * np.abs(solution.model.sensor_scales[watched])
    return bool((biases * np.sqrt(solution.information[watched]) * (1 + AGREEMENT) >= study.detectable).all())


def _fragile(study: Study, solution: Solution, sensors: np.ndarray, goals: Sequence[Goal]) -> list[Goal]:
    """One failure is checked in full, and further ones by taking out the sensors that count most."""
    missed, spent = [], 0
    for goal in goals:
        entry, working, current = study.figures[goal.figure].entry, sensors, solution
        for left in range(int(goal.limit), 0, -1):
            if np.isnan(current.values[entry]):
                missed.append(goal)
                break
            used = current.problem.used
            gains = (
                current.linearisation.whitened_gains(current.gradients([entry]))[0] @ current.problem.whiten
            )
            shares = (gains * current.snapshot.sigmas[used]) ** 2
            alone = ~current.checked[used] & (shares > 1e-14 * shares.sum()) & (current.sigmas[entry] > 0)
            if not shares.any() or (not alone.any() and (left == 1 or spent >= SPOT_CHECKS)):
                break
            working, spent = (
                np.setdiff1d(working, used[(shares * alone if alone.any() else shares).argmax()]),
                spent + 1,
            )
            current = study.state.solution(working)
        else:
            missed += [goal] * bool(np.isnan(current.values[entry]))
    return missed


def assumptions(study: Study, *sets: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The figures whose sigma rests on the choice of state under any of these sets; and the warnings."""
    state, model = study.state, study.state.engine.model
    entries = np.array([figure.entry for figure in study.figures], dtype=np.int64)
    moved, flipped = np.zeros(entries.size, dtype=bool), np.zeros(entries.size, dtype=bool)
    if (other := state.elsewhere) is None:
        moved = state.arbitrary[entries]
    else:
        for sensors in sets:
            with contextlib.suppress(SolveError):
                here, there = state.solution(sensors).sigmas[entries], other.solution(sensors).sigmas[entries]
                flipped |= np.isnan(here) != np.isnan(there)
                moved |= np.abs(here - there) > MOVED * here
    for goal in study.goals:
        moved[goal.figure] |= goal.relative and state.arbitrary[entries[goal.figure]]
    warnings = []
    if flipped.any():
        warnings.append(
            f"Whether {listing(study.figures[k].name for k in np.flatnonzero(flipped))} can be estimated "
            "changes with a "
            "small move of the state. It rests on a coincidence, such as equal guesses or a flow of 0: "
            "give realistic guesses."
        )
    unset = [model.names[i] for i in model.visible if i < model.size and state.arbitrary[i]]
    candidates = study.catalogue.candidates
    made_up = (model.relative_sigmas[candidates] > 0) & state.arbitrary[model.sensor_entries[candidates]]
    limited = any(goal.kind in ("sigma", "bias") for goal in study.goals)
    if unset and (moved.any() or (made_up.any() and limited)):
        subject = (
            f"the sigma of {listing(study.figures[k].name for k in np.flatnonzero(moved))}"
            if moved.any()
            else ""
        )
        choice = "the choice of sensors" if limited and candidates.size else ""
        warnings.append(
            f"Neither readings nor guesses give {listing(unset)}, so values were made up, which affects "
            f"{', and '.join(part for part in (subject, choice) if part)}. Give each a guess under "
            "[variables]."
        )
    elif moved.any():
        warnings.append(
            f"The sigma of {listing(study.figures[k].name for k in np.flatnonzero(moved))} changes sharply "
            "with a small "
            "move of the guesses. Check that they are realistic."
        )
    return moved | flipped, warnings
