"""The embedded back end: the Ipopt inside the CasADi wheel, in this process."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from plantrec.solver.compiled import CompiledModel
from plantrec.solver.newton import Point
from plantrec.solver.nlp import Nlp, Outcome
from plantrec.solver.system import Pattern, product

# Order 6 is QAMD, which sets dense rows aside: the default takes quadratic time on a very long sum.
OPTIONS = {
    "tol": 1e-7,
    "mu_init": 1e-3,
    "acceptable_tol": 1e-5,
    "nlp_scaling_method": "none",
    "mumps_pivot_order": 6,
}
_CONVERGED = (
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Feasible_Point_Found",
    "Search_Direction_Becomes_Too_Small",
)


class EmbeddedIpopt:
    name = f"Ipopt (CasADi {ca.__version__})"

    def __init__(self, model: CompiledModel, time_limit: float) -> None:
        self._model = model
        self._time_limit = time_limit
        self._solvers: dict[tuple[bool, bytes, int], _Solver] = {}

    def solve(self, nlp: Nlp) -> Outcome:
        problem = nlp.problem
        observe = sparse.csr_array(problem.observe.multiply(nlp.scales.variables[None, :]))
        weights = sparse.coo_array(
            sparse.triu(nlp.weight * observe.T @ observe + sparse.diags_array(nlp.anchor))
        )
        prior = problem.snapshot.prior
        pairs = _coupled(self._model, prior.names if prior and prior.covariance.ndim == 2 else ())
        key = (nlp.penalty > 0, pairs.tobytes(), nlp.iterations)
        if key not in self._solvers:
            limits = {"max_iter": nlp.iterations, "max_wall_time": self._time_limit}
            self._solvers[key] = _Solver(self._model, pairs, nlp.penalty > 0, limits)
        return self._solvers[key].solve(
            nlp, weights, -nlp.weight * (observe.T @ problem.residuals(nlp.start))
        )


def _coupled(model: CompiledModel, prior: tuple[str, ...]) -> np.ndarray:
    """The pairs of variables that the objective may join."""
    groups = [model.sensor_columns[group.sensors] for group in model.plant.correlations]
    groups.append(np.array([model.entries[name] for name in prior], dtype=np.int64))
    pairs = [np.sort(columns)[np.array(np.triu_indices(columns.size, 1))] for columns in groups]
    return np.concatenate(pairs, axis=1)


class _Solver:
    """Readings, sigmas and scales are parameters. An elastic solver adds a variable to each equation."""

    def __init__(
        self, model: CompiledModel, pairs: np.ndarray, elastic: bool, limits: dict[str, float]
    ) -> None:
        system = model.equations
        n, m = system.size, system.count
        self._extra = m if elastic else 0
        total = n + self._extra
        diagonal = np.arange(total)
        self._weights, _ = Pattern.of(
            (total, total), np.append(diagonal, pairs[0]), np.append(diagonal, pairs[1])
        )
        count = self._weights.rows.size

        z, parameters = ca.MX.sym("z", total), ca.MX.sym("p", 2 * n + m + total + count)
        start, scales, row_scales, slope, weights = ca.vertsplit(
            parameters, np.cumsum([0, n, n, m, total, count]).tolist()
        )
        x = start + scales * z[:n]
        values, jacobian = (function(x) for function in system.symbolic)
        g = _masked(values, row_scales) - (z[n:] if elastic else 0)
        jacobian = _masked(
            jacobian, _take(row_scales, system.pattern.rows) * _take(scales, system.pattern.columns)
        )
        jacobian = ca.sparsity_cast(jacobian, system.pattern.sparsity())
        if elastic:
            jacobian = ca.horzcat(jacobian, -ca.DM.eye(m))
        quadratic = ca.mtimes(ca.triu2symm(ca.sparsity_cast(weights, self._weights.sparsity())), z)
        f = ca.dot(z, slope + quadratic / 2)

        factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", m)
        own = system.hessian_pattern
        curvature = system.symbolic_hessian(x, multipliers * row_scales)
        curvature = _masked(curvature, _take(scales, own.rows) * _take(scales, own.columns))
        pattern, places = Pattern.of(
            (total, total),
            np.append(self._weights.rows, own.rows),
            np.append(self._weights.columns, own.columns),
        )
        spread = sparse.csc_array((np.ones(places.size), (places, np.arange(places.size))))
        hessian = ca.sparsity_cast(
            product(spread, ca.vertcat(factor * weights, curvature)), pattern.sparsity()
        )
        options = {
            "grad_f": ca.Function("grad_f", [z, parameters], [f, slope + quadratic]),
            "jac_g": ca.Function("jac_g", [z, parameters], [g, jacobian]),
            "hess_lag": ca.Function("hess_lag", [z, parameters, factor, multipliers], [hessian]),
            "no_nlp_grad": True, "calc_lam_p": False, "print_time": False, "show_eval_warnings": False,
            # An empty file name keeps a stray ipopt.opt from changing the results.
            "ipopt": {**OPTIONS, **limits, "print_level": 0, "sb": "yes", "option_file_name": ""},
        }  # fmt: skip
        self._solver = ca.nlpsol("reconcile", "ipopt", {"x": z, "p": parameters, "f": f, "g": g}, options)

    def solve(self, nlp: Nlp, weights: sparse.coo_array, slope: np.ndarray) -> Outcome:
        n, total = slope.size, slope.size + self._extra
        keys = self._weights.columns * total + self._weights.rows
        entries = np.where(self._weights.rows >= n, nlp.penalty, 0.0)
        entries[np.searchsorted(keys, weights.col.astype(np.int64) * total + weights.row)] = weights.data
        row_scales = nlp.scales.equations * nlp.rows
        lower, upper = (
            np.append(b, np.full(self._extra, edge))
            for b, edge in zip(nlp.bounds, (-np.inf, np.inf), strict=True)
        )
        slack = np.where(nlp.rows | (self._extra > 0), 0.0, np.inf)
        with _interruptible():
            answer = self._solver(
                x0=np.append(np.zeros(n), (nlp.problem.evaluate(nlp.start)[0] * row_scales)[: self._extra]),
                p=np.concatenate([nlp.start, nlp.scales.variables, row_scales, slope, np.zeros(self._extra), entries]),
                lbx=lower, ubx=upper, lbg=-slack, ubg=slack,
            )  # fmt: skip
        status = self._solver.stats()["return_status"]
        point = Point(
            nlp.unscaled(answer["x"].full().ravel()[:n]), answer["lam_g"].full().ravel() * row_scales
        )
        return Outcome(point, status in _CONVERGED, status.replace("_", " ").lower())


def _take(vector: Any, indices: np.ndarray) -> Any:
    return ca.vec(vector[indices.tolist()]) if indices.size else ca.MX(0, 1)


def _masked(values: Any, scales: Any) -> Any:
    """values * scales, but 0 where the scale is 0, even if the value is NaN."""
    return ca.if_else(scales != 0, values * scales, 0) if values.numel() else ca.MX(0, 1)


@contextmanager
def _interruptible() -> Iterator[None]:
    """CasADi turns Ctrl-C into a failed solve, which the next attempt would follow. Raise it again."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    pressed = []

    def remember(number: int, frame: Any) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, remember)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt from None
