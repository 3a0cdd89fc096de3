import math

from pytest import approx

import plantrec

CASE = {
    "sensors": {"a": {"value": 1, "sigma": 0.6}, "b": {"value": 5, "sigma": 1}},
    "correlations": [{"tags": ["a", "b"], "r": 0.8}],
    "results": {"curved": "exp(a)", "straight": "b - a"},
}


def test_a_lognormal_result_is_flagged_with_its_true_interval_and_a_linear_one_is_not():
    result = plantrec.reconcile(plantrec.Case(**CASE), monte_carlo=1500, workers=1)
    found = result.to_dict()["monte_carlo"]["variables"]
    assert [name for name, entry in found.items() if entry["misleading"]] == ["curved"]
    assert [math.log(found["curved"][end]) for end in ("low", "high")] == approx(
        [1 - 1.96 * 0.6, 1 + 1.96 * 0.6], abs=0.12
    )
    assert found["straight"]["sigma"] == approx(math.sqrt(1 + 0.36 - 2 * 0.8 * 0.6), rel=0.06)
    assert "The linear sigma misleads for curved" in result.to_text()


def test_a_bound_cuts_the_interval():
    case = plantrec.Case(variables={"a": {"lower": 0}}, sensors={"a": {"value": 0.3, "sigma": 1}})
    found = plantrec.reconcile(case, monte_carlo=200).to_dict()["monte_carlo"]["variables"]["a"]
    assert (found["low"], found["misleading"]) == (0, True)


def test_the_seed_decides_the_result_and_the_workers_do_not(cases):
    case = plantrec.load(cases / "separator")
    one, two, other = (
        plantrec.reconcile(case, monte_carlo=60, seed=seed, workers=workers).to_dict()["monte_carlo"][
            "variables"
        ]
        for seed, workers in ((1, 1), (1, 2), (2, 1))
    )
    assert one == two != other


def test_a_few_runs_clear_nothing():
    text = plantrec.reconcile(plantrec.Case(**CASE), monte_carlo=20, workers=1).to_text()
    assert "too few runs" in text and "holds" not in text
