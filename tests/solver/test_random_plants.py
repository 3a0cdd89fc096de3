"""The engine against a dense calculation that shares no code with it, and that starts from the true state."""

import numpy as np
import pytest
from scipy import linalg

import plantrec
from benchmarks import plants
from plantrec.solver import kkt


def random_plant(seed):
    random = np.random.default_rng(seed)
    units = random.integers(4, 12)
    ends = [(-1, 0)] + [(u, u + 1 if u + 1 < units else -1) for u in range(units)]
    ends += [(u, -1) if random.random() < 0.6 else (-1, u) for u in range(units)]
    ends += [(u, random.integers(0, u)) for u in range(1, units) if u == 2 or random.random() < 0.3]
    share = random.uniform(0.6, 0.7)
    return plants.simulate(np.array(ends), share, share, seed, assays=int(random.integers(1, 4)))


def case_with_repeats_and_correlations(plant, seed):
    sections = plant.sections()
    equations = sections["equations"]
    for assay in (0, 1):
        left, right = zip(*(equations[f"U{u}_{assay}"].split(" = ") for u in (0, 1, 2)), strict=True)
        equations[f"merged_{assay}"] = f"{' + '.join(left)} = {' + '.join(right)}"
    tags = list(sections["sensors"])
    a, b, c, d, e = np.random.default_rng(seed).choice(len(tags), 5, replace=False)
    correlation = np.eye(len(tags))
    sections["correlations"] = []
    for i, j, r in [(a, b, 0.5), (b, c, -0.3), (d, e, 0.7)]:
        correlation[i, j] = correlation[j, i] = r
        sections["correlations"].append({"tags": [tags[i], tags[j]], "r": r})
    return plantrec.Case(**sections), correlation


def dense_reconciliation(plant, correlation):
    streams = len(plant.ends)
    incidence = np.zeros((plant.ends.max() + 2, streams))
    incidence[plant.ends[:, 1], np.arange(streams)] += 1
    incidence[plant.ends[:, 0], np.arange(streams)] -= 1
    incidence = incidence[:-1]
    sigmas = plant.sigmas[plant.measured]
    whiten = np.linalg.inv(np.linalg.cholesky(correlation)) / sigmas
    observe = whiten @ np.diag(plant.sigmas)[plant.measured]
    x = plant.truth.copy()
    for _ in range(3000):
        flows, *grades = x.reshape(-1, streams)
        values = np.concatenate([incidence @ flows] + [incidence @ (flows * grade) for grade in grades])
        jacobian = linalg.block_diag(incidence, *[incidence * flows] * len(grades))
        jacobian[len(incidence) :, :streams] = np.vstack([incidence * grade for grade in grades])
        jacobian *= plant.sigmas
        tangent = linalg.null_space(jacobian)
        restore = -np.linalg.lstsq(jacobian, values)[0]
        gain = tangent @ np.linalg.pinv(observe @ tangent, rcond=1e-9)
        residuals = whiten @ (plant.readings - x)[plant.measured]
        step = restore + gain @ (residuals - observe @ restore)
        x += plant.sigmas * step * min(0.7, 5 / np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            break
    else:
        return None
    blind = np.abs(tangent @ linalg.null_space(observe @ tangent, rcond=1e-9)).sum(axis=1) > 1e-8
    projection = np.eye(sigmas.size) - observe @ gain
    checked = np.sum((projection @ whiten * sigmas) ** 2, axis=0) > 1e-14
    classes = np.where(blind, "unobservable", "observable").astype(object)
    classes[plant.measured] = np.where(checked, "redundant", "nonredundant")
    adjustment_sigmas = np.linalg.norm(np.linalg.solve(whiten, projection), axis=1)
    return {
        "class": list(classes),
        "value": np.where(blind, np.nan, x),
        "sigma": np.where(blind, np.nan, plant.sigmas * np.linalg.norm(gain, axis=1)),
        "z": (plant.readings - x)[plant.measured] / np.where(checked, adjustment_sigmas, np.nan),
        "objective": residuals @ residuals,
        "redundancy": round(np.trace(projection)),
    }


def compare(plant, case, expected):
    result = plantrec.reconcile(case)
    found = result.variables.loc[plant.names]
    assert result.redundancy == expected["redundancy"]
    assert result.objective == pytest.approx(expected["objective"], abs=1e-7)
    assert list(found["class"]) == expected["class"]
    np.testing.assert_allclose(found["sigma"], expected["sigma"], rtol=1e-5)
    assert np.nanmax(np.abs(found["value"] - expected["value"]) / expected["sigma"]) < 1e-6
    np.testing.assert_allclose(result.sensors["z"], expected["z"], atol=1e-4)
    return result


@pytest.mark.parametrize("small", [kkt.SMALL, 0], ids=["superlu", "fronts"])
@pytest.mark.parametrize("seed", range(20))
def test_classes_values_and_sigmas_agree_with_a_dense_calculation(seed, small, monkeypatch):
    monkeypatch.setattr(kkt, "SMALL", small)
    plant = random_plant(seed)
    case, correlation = case_with_repeats_and_correlations(plant, seed)
    result = compare(plant, case, dense_reconciliation(plant, correlation))
    for name in result.variables.dropna(subset="value").index[:5]:
        shares = [
            c["share"] for c in result.explain(name, min_share=0).to_dict()["variable"]["contributions"]
        ]
        assert sum(shares) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("plant", [plants.chain(300, 0.7, 0.7), plants.mesh(300)], ids=["chain", "mesh"])
def test_selected_inversion_over_many_fronts_agrees_with_a_dense_calculation(plant, monkeypatch):
    monkeypatch.setattr(kkt, "SMALL", 0)
    compare(
        plant, plantrec.Case(**plant.sections()), dense_reconciliation(plant, np.eye(plant.measured.sum()))
    )
