"""A diagnosis as keys of the result document."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from plantrec.reports.files import number, numbers
from plantrec.solver.statistics import global_test
from plantrec.studies.faults import Diagnosis
from plantrec.studies.faults.detection import vdi_ratios
from plantrec.studies.faults.explanations import Explanation
from plantrec.studies.faults.serial import Suspect

Document = dict[str, Any]

ALL_BALANCES = 5000  # above this many, a sum of balances is listed only if it fails, and so are its tags
EXPOSED = 20  # sensors listed for each result
UNFINISHED = "The search over sets of faults was cut short, so the probabilities are rough."


def extend(document: Document, diagnosis: Diagnosis, full: bool) -> None:
    """Add the suspects and the sensors' tests. `full` asks also for what only JSON and files show."""
    first, beliefs, settings = diagnosis.first, diagnosis.beliefs, diagnosis.settings
    model, tags = first.model, first.model.plant.tags
    critical = document["global_test"]["critical"]
    document["global_test"]["quality"] = critical and document["objective"] / critical
    _extend_sensors(document["sensors"], diagnosis)
    document["suspects"] = [_suspect(suspect, diagnosis) for suspect in diagnosis.suspects]
    document["balances"] = _balances(diagnosis)
    confirmation, leaks = beliefs.confirmation, beliefs.leak_probabilities
    likely = np.flatnonzero(leaks > max(0.01, 2 * beliefs.leak_odds))
    document["gross_errors"] = {
        "method": settings.method,
        "limit": diagnosis.evidence.limit,
        "tests": diagnosis.evidence.tests,
        "balance_limit": diagnosis.balance_limit,
        "power": settings.power,
        "first": _fit(first.objective, first.redundancy, settings.confidence)
        | {"from_bounds": max(0.0, first.objective - float(first.residuals @ first.residuals))},
        "steps": [
            {
                "action": step.action,
                "tags": [tags[i] for i in step.sensors],
                **_fit(step.objective, step.redundancy, settings.confidence),
                "unobservable": [model.names[i] for i in step.unobservable],
            }
            for step in diagnosis.steps
        ],
        "prior": {"odds": beliefs.odds, "bias": settings.prior_bias, "leak_odds": beliefs.leak_odds},
        "explanations": [_explanation(explanation, diagnosis) for explanation in beliefs.explanations],
        "confirmation": confirmation
        and _fit(confirmation.objective, confirmation.redundancy, settings.confidence),
        "leaks": [
            {"name": beliefs.leaks.names[k], "probability": float(leaks[k])}
            for k in likely[np.argsort(-leaks[likely], kind="stable")]
        ],
        "undetected": {
            name: [
                {"tag": tags[i], "bias": number(diagnosis.detectable[i]), "shift": shift}
                for i, shift in zip(
                    found.sensors[:EXPOSED].tolist(), numbers(found.shifts[:EXPOSED]), strict=True
                )
            ]
            for name, found in diagnosis.exposures.items()
        },
        "complete": beliefs.complete and not diagnosis.notes,
        "notes": [*diagnosis.notes, *([] if beliefs.complete else [UNFINISHED])],
    }
    if full or len(tags) <= ALL_BALANCES:  # the terminal shows them with --all
        document["gross_errors"]["signatures"] = [
            dataclasses.asdict(match) | {"sets": [[tags[i] for i in sensors] for sensors in match.sets]}
            for match in diagnosis.matches
        ]


def _fit(objective: float | None, redundancy: int | None, confidence: float) -> Document:
    test = global_test(objective or 0.0, redundancy or 0, confidence)
    return {
        "objective": objective,
        "redundancy": redundancy,
        "critical": test.critical,
        "passed": test.passed,
    }


def _extend_sensors(sensors: Document, diagnosis: Diagnosis) -> None:
    solution = diagnosis.solution
    in_use = np.where(np.isnan(solution.snapshot.values), np.nan, solution.snapshot.sigmas)
    columns = {
        "fault_probability": numbers(diagnosis.beliefs.sensors),
        "trusted": diagnosis.evidence.trusted.tolist(),
        "first_z": numbers(diagnosis.first.z),
        "sigma_used": numbers(in_use),
        "vdi_ratio": numbers(vdi_ratios(solution)),
        "detectability": numbers(in_use * np.sqrt(solution.information)),
        "detectable_bias": numbers(diagnosis.detectable),
    }
    entries = list(sensors.values())
    for entry, row in zip(entries, zip(*columns.values(), strict=True), strict=True):
        entry.update(zip(columns, row, strict=True), undetected_effects={})
    for name, found in diagnosis.exposures.items():
        for sensor, shift in zip(found.sensors.tolist(), numbers(found.shifts), strict=True):
            entries[sensor]["undetected_effects"][name] = shift


def _suspect(suspect: Suspect, diagnosis: Diagnosis) -> Document:
    sensors = diagnosis.first.model.plant.sensors
    members = [
        {"tag": sensors[i].tag, "bias": bias, "bias_sigma": sigma, "unit": sensors[i].unit}
        for i, bias, sigma in zip(suspect.sensors, suspect.biases, suspect.sigmas, strict=True)
    ]
    return {
        "tags": [member["tag"] for member in members],
        "z": suspect.z,
        **{key: members[0][key] for key in ("bias", "bias_sigma", "unit")},
        "members": members,
        "rivals": [sensors[i].tag for i in suspect.rivals],
    }


def _explanation(explanation: Explanation, diagnosis: Diagnosis) -> Document:
    sensors, leaks = diagnosis.first.model.plant.sensors, diagnosis.beliefs.leaks
    faults = []
    for fault, size, sigma in zip(explanation.faults, explanation.sizes, explanation.sigmas, strict=True):
        if (k := fault - len(sensors)) < 0:
            kind, name, unit = "bias", sensors[fault].tag, sensors[fault].unit
        else:
            kind, name, unit = "leak" if k < leaks.at_units else "gap", leaks.names[k], leaks.units[k]
        faults.append({"kind": kind, "name": name, "size": size, "sigma": sigma, "unit": unit})
    return {"part": explanation.part + 1, "probability": explanation.probability, "faults": faults}


def _balances(diagnosis: Diagnosis) -> list[Document]:
    found, tags = diagnosis.balances, diagnosis.first.model.plant.tags
    failed = (np.abs(found.z) > diagnosis.balance_limit).tolist()
    everything, starts, sensors = len(failed) <= ALL_BALANCES, found.sensors.indptr, found.sensors.indices
    figures = zip(*map(numbers, (found.imbalances, found.sigmas, found.z, found.reconciled)), strict=True)
    return [
        {
            "name": " + ".join(equations),
            "equations": list(equations),
            "nodes": list(found.nodes[k]),
            "balance": found.kinds[k],
            "unit": found.units[k],
            "imbalance": imbalance,
            "sigma": sigma,
            "z": z,
            "passed": None if z is None else not failed[k],
            "reconciled": left,
            "tags": [tags[i] for i in sensors[starts[k] : starts[k + 1]].tolist()]
            if everything or failed[k]
            else [],
        }
        for k, (equations, (imbalance, sigma, z, left)) in enumerate(
            zip(found.equations, figures, strict=True)
        )
        if everything or failed[k] or len(equations) == 1
    ]
