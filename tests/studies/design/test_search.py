"""The search against brute force, on simulated flow networks with their own dense algebra."""

import itertools

import numpy as np
import pytest

import plantrec
from benchmarks.design import KINDS, RandomNetwork, large_network
from plantrec.studies.design import tableau
from plantrec.studies.design.search import cost_step


@pytest.mark.parametrize("kind", KINDS)
def test_the_cost_equals_brute_force(kind):
    costs = []
    for seed in range(8):
        network = RandomNetwork(seed, most=10)
        targets = network.targets(kind)
        found, least = plantrec.design(network.case(targets)), network.brute_force(targets)
        if least is None:
            assert (found.status, found.cost, found.add, found.optimal) == ("infeasible", None, [], False)
            continue
        assert found.optimal and found.cost == pytest.approx(least)
        assert network.meets(network.in_place([c for c in network.candidates if c.tag in found.add]), targets)
        costs.append(least)
    assert np.count_nonzero(costs) >= 4


def test_starting_from_a_recent_tableau_gives_the_same_cost(monkeypatch):
    monkeypatch.setattr(tableau, "WIDE", 0)
    for seed in range(8, 14):
        network = RandomNetwork(seed, most=10)
        targets = network.targets("mixed")
        assert plantrec.design(network.case(targets)).cost == pytest.approx(network.brute_force(targets))


@pytest.mark.parametrize("kind", ["observable", "sigma", "survives", "survives twice", "bias"])
def test_the_saving_equals_brute_force(kind):
    dropped = 0
    for seed in range(0, 12, 3):
        network = RandomNetwork(seed, most=7)
        targets = network.targets(kind)
        network.installed, network.candidates = [], network.installed + network.candidates
        if not network.meets(network.candidates, targets):
            continue
        saving = sum(one.cost for one in network.candidates) - network.brute_force(targets)
        network.installed, network.candidates = network.candidates, []
        found = plantrec.design(network.case(targets), drop=True)
        assert found.optimal and found.saving == pytest.approx(saving)
        dropped += len(found.drop)
    assert dropped


@pytest.mark.parametrize("seed", range(4))
def test_the_curve_and_the_budget_are_the_best_for_their_cost(seed):
    network = RandomNetwork(seed, most=8)
    targets = network.targets("sigma")
    sets = [s for n in range(9) for s in itertools.combinations(network.candidates, n)]
    costs = np.array([sum(one.cost for one in s) for s in sets])
    scores = np.array(
        [
            max(network.sigma(network.in_place(s), int(name[1:])) / t["sigma"] for name, t in targets.items())
            for s in sets
        ]
    )
    budget = float(0.6 * costs.max())
    found = plantrec.design(network.case(targets), budget=budget).to_dict()
    assert found["budget"]["optimal"] and found["budget"]["cost"] <= budget
    assert (found["budget"]["score"] or np.inf) == pytest.approx(scores[costs <= budget].min(), rel=1e-5)
    proved = [point for point in found["curve"]["points"] if point["optimal"] and point["score"]]
    assert proved
    for point in proved:
        assert point["cost"] == pytest.approx(costs[scores <= point["score"] * (1 + 1e-9)].min())


@pytest.mark.parametrize("seed", range(6))
def test_each_next_best_sensor_gives_the_sigmas_of_a_fresh_calculation(seed):
    network = RandomNetwork(seed)
    found = plantrec.design(network.case({})).to_dict()
    listed = {prospect["tag"]: prospect["sigmas"] for prospect in found["next_best"]}
    for one, stream in itertools.product(network.candidates, range(network.flows.size)):
        before, after = (network.sigma(network.in_place(s), stream) for s in ([], [one]))
        if after < before * 0.999:
            assert listed[one.tag][f"F{stream}"] == pytest.approx(after)
        elif after >= before * (1 - 1e-9):
            assert f"F{stream}" not in listed.get(one.tag, {})
    made_known = [len(prospect["makes_known"]) for prospect in found["next_best"]]
    assert made_known == sorted(made_known, reverse=True)


def test_a_search_out_of_time_gives_a_good_set_and_claims_no_proof():
    found = plantrec.design(large_network("survives", streams=60), time_limit=1e-6).to_dict()
    assert (found["status"], found["optimal"]) == ("time limit", False)
    assert all(target["met"] for target in found["targets"])
    assert found["gap"] == pytest.approx(1 - found["bound"] / found["cost"]) and found["gap"] > 0


def test_costs_have_a_step_only_if_all_are_multiples_of_it():
    assert cost_step(np.array([1500.0, 0.0, 2100.0])) == 300
    assert cost_step(np.array([0.25, 1.1])) == pytest.approx(0.05)
    assert cost_step(np.array([1.0, 2**0.5])) == 0
