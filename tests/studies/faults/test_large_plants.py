"""A large plant is searched in parts, which must agree with a search of the whole."""

import dataclasses

import numpy as np
import pytest

import plantrec
from benchmarks.faults import accused, solved, trials
from benchmarks.plants import chain, mesh
from plantrec.studies.faults import Diagnosis, diagnose, evidence, settings_of
from plantrec.studies.faults.evidence import Evidence
from plantrec.studies.faults.leaks import leaks_of
from plantrec.studies.faults.regions import survey


@pytest.fixture(scope="module", params=[(chain, 1300), (mesh, 2200)], ids=["chain", "mesh"])
def plant(request):
    make, size = request.param
    engine, truth = solved(plantrec.Case(**make(size).sections()))
    settings = settings_of(engine.plant)
    pool = np.flatnonzero(Evidence(truth, settings).detectability > 0.6)
    ((snapshot, faulty),) = trials(truth, pool, 10, (10, 20), 1)
    return engine, truth, snapshot, faulty


def test_a_regions_gram_matrix_is_a_block_of_the_whole(plant, monkeypatch):
    engine, truth, snapshot, _ = plant
    found = Evidence(engine.solve(snapshot, truth), settings_of(engine.plant))
    leaks = leaks_of(found.solution)
    parts = survey(found, found.limit, leaks).regions
    monkeypatch.setattr(evidence, "WHOLE", 10**6)
    (whole,) = survey(found, found.limit, leaks).regions
    assert len(parts) > 3 and any(part.members.max() >= found.open.size for part in parts)
    for part in parts:
        block = whole.part(np.searchsorted(whole.members, part.members))
        assert part.gram == pytest.approx(block.gram, abs=1e-6)
        assert part.lengths == pytest.approx(block.lengths)
        assert part.scores[np.abs(part.scores).argmax()] == pytest.approx(
            block.scores[np.abs(part.scores).argmax()], abs=1.5
        )


def test_many_faults_are_all_found(plant):
    engine, truth, snapshot, faulty = plant
    diagnosis = diagnose(engine, snapshot, settings_of(engine.plant), truth)
    likely, serial = accused(diagnosis)
    assert likely >= faulty and serial == faulty
    assert set(np.flatnonzero(diagnosis.beliefs.sensors > 0.9)) == faulty
    assert diagnosis.beliefs.complete
    assert diagnosis.beliefs.confirmation.objective < 1.2 * truth.redundancy


@pytest.mark.parametrize("method", ["eliminate", "relax", "robust"])
def test_many_faults_take_few_solves(plant, method):
    engine, truth, snapshot, faulty = plant
    diagnosis = diagnose(engine, snapshot, settings_of(engine.plant, method), truth)
    assert all(diagnosis.states[sensor] != "used" for sensor in faulty)
    assert len(diagnosis.steps) <= 6 and diagnosis.solution.objective < 1.2 * truth.redundancy


def test_a_search_that_is_cut_short_says_so(plant):
    engine, truth, snapshot, _ = plant
    strict = engine.solve(dataclasses.replace(snapshot, sigmas=snapshot.sigmas / 8), truth)
    diagnosis = Diagnosis(engine, strict, settings_of(engine.plant, confirm=False))
    assert "cut short" in diagnosis.notes[0] and not diagnosis.beliefs.complete


def test_real_readings_with_heuristic_weights_blame_the_sigmas(real_data, cli):
    assert cli("run", real_data / "grid-hour", "--json").json["suspects"]
    assert "too many to believe" in cli("run", real_data / "grid-hour").out
