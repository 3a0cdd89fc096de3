"""Start values from the readings alone, passed along the equations."""

from __future__ import annotations

import numpy as np

from plantrec.solver.problem import Problem

WAVES = 200
TRIALS = (1.0, 300.0, 1e-2, 1e5, -1.0)  # where the search for a root of one equation begins


def start_values(problem: Problem, attempt: int = 0) -> np.ndarray:
    """Each further attempt gives a different, seeded start."""
    random = np.random.default_rng(attempt)
    model = problem.model
    noise = model.noise if attempt == 0 else random.uniform(-1, 1, model.size)
    # Equal guesses, or guesses of zero, would hide from the rank what is really unobservable.
    guesses = problem.guesses * (1 + (1e-4 if attempt < 2 else 0.05) * noise)
    if attempt >= 2:  # the case's own guesses may be what went wrong
        guesses[problem.guesses == model.guesses] = np.nan
    x = np.clip(np.where(np.isnan(problem.known), guesses, problem.known), problem.lower, problem.upper)
    zero = problem.unmeasured & (x == 0)
    x[zero] = (1e-4 * (1.5 + noise) * np.nan_to_num(model.nominal, nan=1.0))[zero]
    defaults = _defaults(problem, noise, attempt)
    with np.errstate(all="ignore"):
        # Solving balances one after another piles up errors until flows turn negative, and Ipopt seldom finds
        # its way back. Likeness keeps them positive. Other equations are better solved. Attempts alternate.
        alike = np.isnan(x).any() and (attempt + model.equations.is_mostly_products) % 2
        steps = (_by_likeness, _by_one_unknown) if alike else (_by_one_unknown, _by_likeness)
        for _ in range(WAVES):
            if not np.isnan(x).any():
                break
            if not any(step(problem, x, noise, defaults) for step in steps):
                _by_default(problem, x, defaults)
        x = _inside(problem, np.where(np.isnan(x), defaults, x))
        return _made_finite(problem, x, random)


def _defaults(problem: Problem, noise: np.ndarray, attempt: int) -> np.ndarray:
    size = np.nan_to_num(problem.model.nominal, nan=1.0) * (1.3 if attempt < 2 else 30.0) ** noise
    low, high = problem.lower, problem.upper
    with np.errstate(invalid="ignore"):
        inside = np.where(np.isfinite(low), low + size * np.fmax(1, 0.1 * np.abs(low)), high - size)
        inside = np.where(np.isfinite(high - low), low + (high - low) * (0.5 + 0.2 * noise), inside)
    return np.where((low < size) & (size < high), size, inside)


def _by_one_unknown(problem: Problem, x: np.ndarray, noise: np.ndarray, defaults: np.ndarray) -> bool:
    """Solve the equations that have one unknown left. Those linear in it are the most dependable, and go first."""
    system = problem.model.equations
    pattern = system.pattern
    unknown = np.isnan(x)[pattern.columns] & problem.on[pattern.rows]
    alone = np.flatnonzero(unknown & (pattern.row_sums(unknown) == 1)[pattern.rows])
    alone = alone[np.argsort(system.nonlinear_entries[alone], kind="stable")]
    columns, first = np.unique(pattern.columns[alone], return_index=True)
    entries, found = alone[first], False
    for trial in TRIALS:
        if not columns.size:
            break
        point = x.copy()
        point[columns] = np.clip(defaults[columns] * trial, problem.lower[columns], problem.upper[columns])
        solved = _newton(problem, point, columns, entries)
        solved &= (point[columns] >= problem.lower[columns]) & (point[columns] <= problem.upper[columns])
        x[columns[solved]] = point[columns[solved]]
        found |= bool(solved.any())
        again = ~solved & system.nonlinear_entries[entries]
        columns, entries = columns[again], entries[again]
    return found


def _newton(problem: Problem, point: np.ndarray, columns: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """Damped Newton steps on many equations of one unknown each."""
    system = problem.model.equations
    rows = system.pattern.rows[entries]
    best, least, step = point[columns], np.full(columns.size, np.inf), np.zeros(columns.size)
    done = np.zeros(columns.size, dtype=bool)
    for _ in range(40):
        values, jacobian = system.evaluate(point)
        full = -values[rows] / jacobian[entries]
        better = (np.abs(values[rows]) < least) & np.isfinite(full)
        best, least = np.where(better, point[columns], best), np.where(better, np.abs(values[rows]), least)
        step = np.where(better, full, step / 4)
        done |= better & (np.abs(full) <= 1e-6 * np.abs(best))
        if (done | np.isinf(least)).all():
            break
        point[columns] = np.where(done, best, best + step)
    point[columns] = best
    return done


def _by_likeness(problem: Problem, x: np.ndarray, noise: np.ndarray, defaults: np.ndarray) -> bool:
    """Give an unknown the size at which its term resembles the known terms of its equations."""
    pattern = problem.model.equations.pattern
    entries = np.abs(problem.model.equations.evaluate(x)[1])  # NaN where they depend on an unknown
    terms = entries * np.abs(x[pattern.columns])
    counted = np.isfinite(terms) & (terms > 0)
    usual = pattern.row_sums(np.where(counted, terms, 0.0)) / pattern.row_sums(counted)
    sizes = np.log(usual[pattern.rows] / entries)
    usable = np.isnan(x)[pattern.columns] & problem.on[pattern.rows] & np.isfinite(sizes)
    guesses = (
        np.exp(pattern.column_sums(np.where(usable, sizes, 0.0)) / pattern.column_sums(usable)) * 1.2**noise
    )
    found = np.isfinite(guesses)
    x[found] = np.where((guesses > problem.lower) & (guesses < problem.upper), guesses, defaults)[found]
    return bool(found.any())


def _by_default(problem: Problem, x: np.ndarray, defaults: np.ndarray) -> None:
    """Settle all but one unknown of the equations that have fewest, so that those can be solved next."""
    pattern = problem.model.equations.pattern
    unknown = np.isnan(x)[pattern.columns] & problem.on[pattern.rows]
    counts = pattern.row_sums(unknown)
    chosen = np.flatnonzero(np.isnan(x))
    if unknown.any():
        fewest = np.flatnonzero(unknown & (counts == counts[counts > 0].min())[pattern.rows])
        chosen = pattern.columns[fewest[np.unique(pattern.rows[fewest], return_index=True)[1]]]
    x[chosen] = defaults[chosen]


def _inside(problem: Problem, x: np.ndarray) -> np.ndarray:
    return np.clip(x, problem.lower, problem.upper)


def undefined_rows(problem: Problem, x: np.ndarray) -> np.ndarray:
    values, entries = problem.evaluate(x)
    return ~np.isfinite(values) | (problem.model.equations.pattern.row_sums(~np.isfinite(entries)) > 0)


def _made_finite(problem: Problem, x: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Shake the variables of equations that cannot be evaluated, as at log(0) or 0/0, ever harder."""
    pattern = problem.model.equations.pattern
    shaken = x
    for round_ in range(100):
        broken = undefined_rows(problem, shaken)
        if not broken.any():
            return shaken
        involved = (pattern.column_sums(broken[pattern.rows]) > 0) & problem.free
        draw = random.normal(size=x.size)
        measured = x + draw * 0.1 * 1.12**round_ / problem.precision
        unmeasured = np.where(x == 0, draw, x) * np.exp(random.normal(size=x.size) * (0.1 + round_ / 10))
        unmeasured *= np.where(draw < -2.5 + round_ / 40, -1, 1)
        shaken = np.where(
            involved, _inside(problem, np.where(problem.unmeasured, unmeasured, measured)), shaken
        )
    return x
