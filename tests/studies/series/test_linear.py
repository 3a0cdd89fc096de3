"""The batch path must give the answers of the engine, which solves one period at a time."""

import numpy as np
import pandas as pd
import pytest

import plantrec
from benchmarks.faults import FLOWS, NODES, SIGMAS
from plantrec.studies.series import run, stepper

TAGS = [f"F{k}" for k in range(1, 29)]


def both_ways(monkeypatch, case, frame, *options):
    """The share of the periods that the batch left to the engine, once the two agree."""
    solves, solve = [], stepper.diagnose
    with monkeypatch.context() as patch:
        patch.setattr(stepper, "diagnose", lambda *arguments: solves.append(1) or solve(*arguments))
        batch = plantrec.series(case, frame, *options)
    with monkeypatch.context() as patch:
        patch.setattr(run, "is_batchable", lambda model: False)
        single = plantrec.series(case, frame, *options)
    for table in ("reconciled", "sigma", "z", "status", "totals", "ranking"):
        pd.testing.assert_frame_equal(getattr(batch, table), getattr(single, table), rtol=1e-6, atol=1e-7)
    return len(solves) / len(frame)


def history(readings, tags):
    return pd.DataFrame(readings, pd.date_range("2025-01-01", periods=len(readings), freq="h"), tags)


@pytest.mark.parametrize(
    ("percent", "method"), [(False, "report"), (True, "report"), (True, "eliminate"), (True, "relax")]
)
def test_the_steam_network_with_gaps_and_faults(monkeypatch, percent, method):
    random = np.random.default_rng(0)
    errors = random.normal(size=(50, 28)) + 9 * (random.random((50, 28)) < 0.015)
    frame = history(np.where(random.random((50, 28)) < 0.08, np.nan, FLOWS + errors * SIGMAS), TAGS)
    case = plantrec.Case(
        variables={tag: {"unit": "t/h", "lower": 0} for tag in TAGS},
        equations={f"N{k}": text for k, text in enumerate(NODES)},
        sensors={tag: {"sigma": "2.5%" if percent else s} for tag, s in zip(TAGS, SIGMAS, strict=True)},
    )
    assert both_ways(monkeypatch, case, frame, method) < (0.5 if method == "relax" else 0.1)


@pytest.mark.parametrize("seed", range(3))
def test_random_networks_with_all_that_a_linear_case_may_hold(monkeypatch, seed):
    random = np.random.default_rng(seed)
    a, b, c, d = 10 ** random.uniform(-1, 3, 4)
    truth = {"A": a, "B": b, "C": a + b, "D": (a + b) / 4, "E": 0.75 * (a + b), "G": c, "H": d, "I": c + d}
    sensors = {name: {"sigma": "2%", "systematic": random.choice([0, 0.3, 1]).item()} for name in truth}
    sensors |= {
        "C2": {"measures": "C", "unit": "kg/h", "sigma": 10 * (a + b), "trusted": True},
        "sum": {"measures": "A + G", "sigma": "1%"},
        "T": {"measures": "T", "unit": "degC", "sigma": 0.5},
        "idle": {"measures": "B", "sigma": 1, "in_service": False},
    }
    case = plantrec.Case(
        variables={name: {"unit": "t/h", "lower": 0} for name in (*truth, "X", "Y")}
        | {"T": {"unit": "K"}, "K": {"fixed": 5}},
        equations={
            "mix": "A + B = C",
            "split": "C = D + E",
            "repeated": "A + B = D + E",
            "ratio": {"equation": "E = 3*D", "when": "set"},
            "other": "G + H = I",
            "unseen": "I = X + Y",
            "warm": "T = 295 + K",
            "cap": f"A <= {1.03 * a}",
        },
        sensors=sensors,
        correlations=[{"tags": ["A", "B", "D"], "r": 0.4}],
        conditions={"set": {}},
        results={"share": "A/C", "both": "X + Y", "one": "X*A"},
    )
    truth |= {"C2": 1000 * (a + b), "sum": a + c, "T": 26.85, "idle": 1.0}
    readings = np.array(list(truth.values())) * (1 + 0.02 * random.normal(size=(40, len(truth))))
    readings[random.random(readings.shape) < 0.15] = np.nan
    readings[5], readings[7, 5] = np.nan, 0.0
    frame = history(readings, list(truth)).assign(set=random.choice([0, 1, np.nan], 40))
    assert both_ways(monkeypatch, case, frame) < 0.6


def test_flows_that_press_on_their_bounds_stay_in_the_batch(monkeypatch):
    case = plantrec.Case(
        variables={name: {"lower": 0} for name in "BCDE"} | {"A": {"upper": 101}},
        equations={"split": "A = B + C + D", "pipe": "D = E"},
        sensors={name: {"sigma": 1} for name in "ABCDE"},
        correlations=[{"tags": ["B", "C"], "r": -0.5}],
    )
    frame = history(np.random.default_rng(0).normal([100, 100, 0, 0, 0], 1.5, (60, 5)), list("ABCDE"))
    assert both_ways(monkeypatch, case, frame) < 0.1
    assert plantrec.series(case, frame).status.at_bound.max() >= 3


@pytest.mark.parametrize("seed", range(6))
def test_no_bound_moves_what_exact_readings_decide(monkeypatch, seed):
    b, c, d = 10 ** np.random.default_rng(seed).uniform(0, 2, 3)
    case = plantrec.Case(
        variables={"A": {"upper": 500}, "S": {"lower": 0}},
        equations={"split": "A = B + C + D", "mix": "A = S + T"},
        sensors={"A": {"sigma": 0}, "T": {"sigma": 0}} | {name: {"sigma": "2%"} for name in "BCD"},
    )
    a = b + c + d
    rows = [[a, 1, b, c, d], [900, 1, b, c, d], [a, a + 1, b, c, d], [a, a + 1e-3, b, c, d]]
    frame = history(rows, list("ATBCD"))
    both_ways(monkeypatch, case, frame)
    assert plantrec.series(case, frame).status.status.tolist() == ["solved", "failed", "failed", "failed"]


def test_a_period_whose_sigmas_may_mislead_says_so(monkeypatch):
    case = plantrec.Case(
        equations={"split": "A = B + C"},
        sensors={name: {"sigma": 1} for name in "ABC"},
        results={"ratio": "A/C"},
    )
    frame = history([[100, 60, 40], [100, 60, 40], [100, 99, 1], [100, 60, 40]], list("ABC"))
    both_ways(monkeypatch, case, frame)
    assert plantrec.series(case, frame).status.message.notna().tolist() == [False, False, True, False]


def test_a_closed_valve_stays_in_the_batch(monkeypatch):
    case = plantrec.Case(
        variables={name: {"lower": 0} for name in "ABC"},
        equations={"split": "A = B + C"},
        sensors={name: {"sigma": "2%"} for name in "ABC"},
    )
    frame = history(np.random.default_rng(0).normal([100, 100, 0], [2, 2, 0], (30, 3)), list("ABC"))
    assert both_ways(monkeypatch, case, frame) == 0
    assert (plantrec.series(case, frame).reconciled["C"] == 0).all()
