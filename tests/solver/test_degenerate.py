"""Models whose rank depends on the values, and models with no solution."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import plantrec
from plantrec import InputError, SolveError


def solve(equations, variables=None, results=None, solver="embedded", **sensors):
    specs = {tag: {"value": value, "sigma": sigma} for tag, (value, sigma) in sensors.items()}
    equations = (
        equations if isinstance(equations, dict) else {f"e{i}": text for i, text in enumerate(equations)}
    )
    variables = variables if isinstance(variables, dict) else {name: {} for name in variables or ""}
    case = plantrec.Case(equations=equations, variables=variables, sensors=specs, results=results or {})
    return plantrec.reconcile(case, solver=solver)


def classes(result):
    return result.variables["class"].to_dict()


@pytest.mark.parametrize("solver", ["embedded", "pounce"])
def test_splitter_balance_that_repeats_the_others_only_at_the_solution(solver):
    result = solve(
        ["F = A + B", "F*c = A*a + B*b", "a = c", "b = c"],
        solver=solver, F=(100, 1), A=(41, 1), B=(62, 1), c=(0.3, 0.01), a=(0.31, 0.01), b=(0.32, 0.01),
    )  # fmt: skip
    assert (result.redundancy, result.objective) == (3, approx(3 + 2))
    assert result.variables.loc[["F", "c"], "sigma"].tolist() == approx([(2 / 3) ** 0.5, 0.01 / 3**0.5])


def test_equal_assays_cannot_tell_a_split():
    result = solve(
        ["F = A + B", "F*c = A*a + B*b", "a = b"],
        "AB",
        F=(100, 1),
        c=(0.3, 0.01),
        a=(0.31, 0.01),
        b=(0.32, 0.01),
    )
    assert [classes(result)[name] for name in "AB"] == ["unobservable"] * 2
    assert result.redundancy == 2


def test_flow_that_the_balances_force_to_zero_has_no_composition():
    result = solve(
        ["F = A + B", "A = F", "F*c = A*a + B*b"], "Bb", F=(100, 1), A=(99, 1), c=(0.3, 0.01), a=(0.31, 0.01)
    )
    assert (classes(result)["B"], classes(result)["b"]) == ("fixed", "unobservable")
    assert (result.redundancy, result.objective) == (2, approx(1))


def test_product_of_unobservable_variables_is_unobservable_even_from_equal_guesses():
    guesses = {"A": {"guess": 50}, "B": {"guess": 50}}
    assert classes(solve(["F = A + B"], guesses, {"p": "A*B"}, F=(100, 1)))["p"] == "unobservable"


def test_corner_with_several_gaps_names_enough_meters():
    equations = ["F = A + B + C", "A = D"]
    (spot,) = solve(equations, "ABCD", F=(100, 1)).to_dict()["unobservable"]
    assert len(spot["meters"]) == 2
    metered = solve(equations, "ABCD", F=(100, 1), **dict.fromkeys(spot["meters"], (10, 1)))
    assert "unobservable" not in classes(metered).values()


def test_result_that_divides_by_zero_spoils_nothing_else():
    result = solve(["F = A + B"], "A", {"ratio": "A/B"}, F=(100, 1), B=(0, 0))
    assert math.isnan(result.variables.loc["ratio", "value"])
    assert result.variables.loc["A", "value"] == approx(100)


def test_root_of_a_reading_just_below_zero():
    result = solve(["F = 10*sqrt(dp)"], F=(2, 0.1), dp=(-0.01, 0.05))
    best = optimize.minimize_scalar(
        lambda f: ((f - 2) / 0.1) ** 2 + ((f**2 / 100 + 0.01) / 0.05) ** 2, (1, 3), tol=1e-12
    )
    assert result.variables.loc["F", "value"] == approx(best.x)


@pytest.mark.parametrize("solver", ["embedded", "pounce"])
def test_inequality_holds_the_values_and_leaves_the_sigmas(solver):
    result = solve({"order": "A <= B", "loose": "A >= 0"}, solver=solver, A=(11, 1), B=(9, 1))
    assert result.variables[["value", "sigma"]].to_numpy() == approx(np.array([[10, 1], [10, 1]]))
    assert result.redundancy == 0
    assert '"order"' in result.warnings[0] and "loose" not in result.warnings[0]


@pytest.mark.parametrize("seed", range(10))
def test_many_active_bounds_agree_with_bounded_least_squares(seed):
    random = np.random.default_rng(seed)
    mix = random.integers(0, 2, (6, 12)) | np.eye(6, 12, dtype=int)
    parts, totals = random.normal(0.3, 1, 12), random.normal(2, 2, 6)
    result = solve(
        [f"t{i} = {' + '.join(f'p{j}' for j in np.flatnonzero(row))}" for i, row in enumerate(mix)],
        {f"p{j}": {"lower": 0, "upper": 1} for j in range(12)},
        **{f"p{j}": (value, 1) for j, value in enumerate(parts)},
        **{f"t{i}": (value, 1) for i, value in enumerate(totals)},
    )
    best = optimize.lsq_linear(np.vstack([np.eye(12), mix]), np.append(parts, totals), (0, 1), method="bvls")
    assert result.variables["value"][:12].tolist() == approx(best.x, abs=1e-9)
    assert result.variables["at_bound"][:12].tolist() == (best.active_mask != 0).tolist()


def test_conflict_with_bounds_names_them():
    with pytest.raises(SolveError) as error:
        solve(
            {"drum": "F = A + B", "pipe": "B = C", "other": "D = F"},
            {"F": {"upper": 10}, "A": {"lower": 8}, "C": {"lower": 5}, "D": {"lower": 0}},
            F=(9, 1), B=(4, 0.01), D=(9, 1),
        )  # fmt: skip
    assert all(part in str(error.value) for part in ('"drum"', '"pipe"', "F <= 10", "A >= 8", "C >= 5"))
    assert "other" not in str(error.value) and "D >=" not in str(error.value)


@pytest.mark.parametrize(
    ("equations", "sensors", "named"),
    [
        ({"pipe": "A = B"}, {"A": (1, 0), "B": (2, 0)}, ['"pipe"', "A = 1", "B = 2"]),
        ({"square": "A**2 + 1 = 0", "pipe": "A = B"}, {"A": (1, 1), "B": (2, 1)}, ['"square"']),
        ({"low": "A <= 1", "high": "A >= 2"}, {"A": (1, 1)}, ['"low"', '"high"']),
        ({"ratio": "A = 1/B"}, {"A": (1, 1), "B": (0, 0)}, ['"ratio"', "evaluated"]),
    ],
)
def test_impossible_models_are_never_a_result(equations, sensors, named):
    with pytest.raises(SolveError) as error:
        solve(equations, **sensors)
    assert all(part in str(error.value) for part in named)


def test_time_limit_stops_a_solve(cases):
    with pytest.raises(SolveError, match="time limit"):
        plantrec.reconcile(plantrec.load(cases / "separator"), time_limit=1e-9)


def test_assay_of_a_flow_that_could_be_zero_carries_a_warning():
    equations, assays = ["F = A + B", "F*c = A*a + B*b"], {"c": (1, 0.01), "a": (0.9, 0.01)}
    assert "sigma of b may mislead" in solve(equations, "Bb", F=(100, 1), A=(99, 1), **assays).warnings[0]
    assert solve(equations, "Bb", F=(100, 1), A=(60, 1), **assays).warnings == []


def test_idaes_folder_is_searched_for_ipopt(cases, tmp_path, monkeypatch):
    import shutil
    import sys
    from pathlib import Path

    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    with pytest.raises(InputError, match="idaes get-extensions"):
        plantrec.reconcile(plantrec.load(cases / "lvd"), solver="idaes")
    pounce = Path(shutil.which("pounce", path=Path(sys.executable).parent))
    (tmp_path / "bin").mkdir()
    shutil.copy(pounce, tmp_path / "bin" / f"ipopt{pounce.suffix}")
    assert plantrec.reconcile(plantrec.load(cases / "lvd"), solver="idaes").objective == approx(
        27.676, abs=5e-4
    )


@pytest.mark.parametrize("bounds", [{}, {"lower": 0}])
def test_assays_alone_are_reconciled_and_give_the_split_but_no_flow(bounds):
    """Flows of zero would fit any assays."""
    equations = ["F = A + B", "F*c = A*a + B*b", "F*d = A*e + B*f"]
    assays = {"c": (2, 0.1), "a": (8, 0.1), "b": (0.5, 0.01), "d": (3, 0.1), "e": (1, 0.1), "f": (3.9, 0.1)}
    free = solve(equations, dict.fromkeys("FAB", bounds), {"split": "A/F"}, **assays)
    based = solve(equations, {"F": {"fixed": 100}, "A": {}, "B": {}}, {"split": "A/F"}, **assays)
    assert [classes(free)[name] for name in "FAB"] == ["unobservable"] * 3
    assert (free.redundancy, free.objective) == (1, approx(based.objective))
    for key in ("value", "sigma"):
        assert free.variables[key][3:].tolist() == approx(based.variables[key][3:].tolist())


def test_sensors_with_vast_sigmas_count_for_nothing():
    result = solve(["A = B + C", "B = D"], A=(100, 1e12), B=(40, 1e12), C=(61, 1), D=(4, 1e-3))
    assert result.variables.loc[["A", "B"], ["value", "sigma"]].to_numpy() == approx(
        np.array([[65, math.hypot(1, 1e-3)], [4, 1e-3]])
    )


@pytest.mark.parametrize(
    ("equation", "unknown", "sensors"),
    [
        ("y = x**2", "y", {"x": (0, 1)}),
        ("y = sqrt(x)", "y", {"x": (0, 1)}),
        ("x = y**2", "y", {"x": (-0.1, 1)}),
    ],
)
def test_sigma_at_a_singular_point_carries_a_warning(equation, unknown, sensors):
    assert len(solve([equation], unknown, **sensors).warnings) == 1


def test_branch_behind_a_closed_valve_stays_shut():
    result = solve(["F = A + B", "F*c = A*a + B*b"], "AB", F=(0, 0), c=(2, 0.1), a=(8, 0.1), b=(0.5, 0.01))
    assert (result.objective, *result.variables.loc[["A", "B"], "value"]) == approx((0, 0, 0))
