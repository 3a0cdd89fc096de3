"""Heyen, Marechal and Kalitventzeff (1996): the ammonia loop."""

import numpy as np
import pytest
from pytest import approx

import plantrec

PUBLISHED = {
    "F05_T": 40.229, "F06_T": 24.631, "F07_T": 29.309, "FLV_T": 20.435, "PURGE_T": 20.544,
    "RECYC_T": 20.544, "RCTIN_T": 375.64, "RCTOUT_T": 542.35, "PURGE_MASSF": 3.2091, "RECYC_MASSF": 63.879,
    "W3_POWER": 332.28, "FL_MASSF": 12.165, "RCTIN_MASSF": 79.253, "F06_MASSF": 79.253, "FL_MFH2": 1.2784,
    "FL_MFN2": 0.52113, "FL_MFAR": 0.17703, "FL_MFCH4": 0.018949, "FL_MFNH3": 98.005, "FV_MFH2": 64.871,
    "FV_MFN2": 23.214, "FV_MFAR": 4.7121, "FV_MFCH4": 0.27156, "FV_MFNH3": 6.932, "RCTIN_MFH2": 66.849,
    "RCTIN_MFN2": 23.582, "RCTIN_MFAR": 3.8389, "RCTIN_MFCH4": 0.22207, "RCTIN_MFNH3": 5.5084,
}  # fmt: skip
LIQUID_ANALYSES = [tag for tag in PUBLISHED if tag.startswith("FL_MF")]


@pytest.fixture(scope="module")
def case(cases):
    return plantrec.load(cases / "ammonia")


@pytest.fixture(scope="module")
def solved(case):
    return plantrec.reconcile(case).to_dict()


def readings_without(solved, tags):
    return {tag: None if tag in tags else sensor["measured"] for tag, sensor in solved["sensors"].items()}


def test_every_reading_reconciles_to_within_half_a_sigma_of_the_paper(solved):
    assert solved["redundancy"] == 17
    assert solved["sensors"].keys() == PUBLISHED.keys()
    for tag, sensor in solved["sensors"].items():
        assert sensor["reconciled"] == approx(PUBLISHED[tag], abs=0.5 * sensor["sigma"]), tag


@pytest.mark.parametrize(
    ("tag", "sigma"), [("FL_MFNH3", 0.12151), ("FL_MFN2", 0.032165), ("W3_POWER", 29.519)]
)
def test_the_sigmas_are_the_papers(solved, tag, sigma):
    assert solved["sensors"][tag]["reconciled_sigma"] == approx(sigma, rel=0.03)


def test_the_hydrogen_analysis_carries_half_the_variance_of_nitrogen(solved):
    first = solved["variables"]["FL.x.N2"]["contributions"][0]
    assert (first["tag"], first["share"]) == ("FL_MFH2", approx(0.53, abs=0.03))


def test_without_the_liquid_analyses_the_redundancy_is_12(case, solved):
    assert plantrec.reconcile(case, readings_without(solved, LIQUID_ANALYSES)).redundancy == 12


def test_it_starts_with_no_thermometer_around_the_flash(case, solved):
    result = plantrec.reconcile(
        case, readings_without(solved, ["FLV_T", "RECYC_T", "PURGE_T", "PURGE_MASSF"])
    )
    assert result.objective < solved["objective"]


def test_noisy_readings_converge_from_a_cold_start(case, solved):
    random = np.random.default_rng(0)
    objectives = [
        plantrec.reconcile(
            case, {tag: random.normal(s["reconciled"], s["sigma"]) for tag, s in solved["sensors"].items()}
        ).objective
        for _ in range(12)
    ]
    assert np.mean(objectives) == approx(17, abs=3 * np.sqrt(2 * 17 / 12))


@pytest.mark.parametrize("tag", ["FL_MFH2", "FV_MFNH3", "RCTIN_T", "RECYC_MASSF", "W3_POWER"])
def test_full_hessian_sensitivities_agree_with_finite_differences(case, solved, tag):
    readings, step = readings_without(solved, []), 1e-3 * solved["sensors"][tag]["sigma"]
    up, down = (
        plantrec.reconcile(case, readings | {tag: readings[tag] + change}).variables["value"]
        for change in (step, -step)
    )
    errors = {}
    for kind in ("full", "linearised"):
        result = plantrec.reconcile(case, sensitivities=kind)
        found = result.explain(tag, min_share=0).to_dict()["sensor"]["contributions"]
        names, slopes = [row["variable"] for row in found], np.array([row["d_value"] for row in found])
        misses = (up - down)[names] / 2 - slopes * step
        errors[kind] = (misses.abs() / result.variables["sigma"][names]).max() / 1e-3
    assert errors["full"] < 1e-5 < errors["linearised"]
