"""A reconciliation as the JSON document of docs/results.md. The other reports are drawn from it."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from plantrec.reports import faults, roles
from plantrec.reports.files import number, numbers
from plantrec.solver import sensitivity
from plantrec.solver.blind_spots import blind_spots
from plantrec.solver.engine import Engine
from plantrec.solver.solution import Solution
from plantrec.solver.statistics import global_test, probability_within
from plantrec.studies.faults import Diagnosis
from plantrec.version import __version__

if TYPE_CHECKING:
    from plantrec.studies.monte_carlo import Simulation

FORMAT = 1
ALL_CONTRIBUTIONS = 5000  # above this many variables, only key results list their contributions

Document = dict[str, Any]


def document_of(diagnosis: Diagnosis, settings: Mapping[str, Any], full: bool = True) -> Document:
    """Without `full`, the parts that cost most and that the terminal does not show are left out."""
    solution = diagnosis.solution
    plant, confidence = solution.model.plant, diagnosis.settings.confidence
    test = global_test(solution.objective, solution.redundancy, confidence)
    document = {
        "format": FORMAT,
        "status": "solved",
        "title": plant.title,
        "objective": solution.objective,
        "redundancy": solution.redundancy,
        "global_test": dataclasses.asdict(test) | {"confidence": confidence},
        "variables": _variables(solution, full),
        "sensors": _sensors(diagnosis),
        "results": _limits(solution),
        "unobservable": unobservable(solution),
        "warnings": list(
            dict.fromkeys(solution.warnings + diagnosis.first.warnings[: len(plant.builder.warnings)])
        ),
    }
    if full:
        readings = diagnosis.first.snapshot.values
        record = {**settings, "gross_errors": diagnosis.settings.model_dump(mode="json")}
        document["provenance"] = provenance(solution, record, np.nan_to_num(readings, nan=np.inf).tobytes())
    roles.extend(document, solution)
    faults.extend(document, diagnosis, full)
    return document


def add_simulation(document: Document, simulation: Simulation, solution: Solution) -> None:
    columns = {
        "mean": simulation.means,
        "sigma": simulation.sigmas,
        "low": simulation.lows,
        "high": simulation.highs,
    }
    variables = {
        solution.model.names[entry]: {key: float(column[i]) for key, column in columns.items()}
        | {"misleading": bool(simulation.misleading[i])}
        for i, entry in enumerate(simulation.entries)
    }
    counts = {"samples": simulation.samples, "solved": simulation.solved, "seed": simulation.seed}
    document["monte_carlo"] = counts | {"variables": variables}


def provenance(solution: Solution | Engine, settings: Mapping[str, Any], data: bytes) -> Document:
    """What made a report. `data` is the readings, or a digest of them."""
    plant = solution.model.plant
    parameters = {
        k: v if isinstance(v, str | int) else number(v) if isinstance(v, float) else repr(v)
        for k, v in plant.parameters.items()
    }
    return {
        "version": __version__,
        "solver": solution.solver,
        "settings": dict(settings),
        "parameters": parameters,
        "inputs_sha256": hashlib.sha256(plant.fingerprint.encode() + data).hexdigest(),
    }


def contributions(found: sensitivity.Contributions, key: str, names: list[str]) -> list[Document]:
    columns = (found.of, found.shares, found.d_values, found.d_sigmas)
    return [
        {key: names[i], "share": share, "d_value": d_value, "d_sigma": d_sigma}
        for i, share, d_value, d_sigma in zip(*(column.tolist() for column in columns), strict=True)
    ]


def unobservable(solution: Solution) -> list[Document]:
    return [
        {
            "variables": list(spot.names),
            "meters": list(spot.meters),
            "known": spot.known
            and {"signs": list(spot.known.signs), "value": spot.known.value, "sigma": spot.known.sigma},
        }
        for spot in blind_spots(solution)
    ]


def _variables(solution: Solution, full: bool) -> Document:
    model = solution.model
    values, sigmas, at_bound = numbers(solution.values), numbers(solution.sigmas), solution.at_bound.tolist()
    in_doubt = solution.in_doubt.tolist()
    variables: Document = {
        model.names[i]: {
            "value": values[i],
            "sigma": sigmas[i],
            "unit": model.units[i],
            "class": solution.classes[i].value,
            "at_bound": at_bound[i],
            "sigma_in_doubt": in_doubt[i],
            "contributions": [],
        }
        for i in model.visible.tolist()
    }
    explained = variables if full and len(variables) <= ALL_CONTRIBUTIONS else model.plant.results
    entries = [model.entries[name] for name in explained if variables[name]["sigma"]]
    for entry, found in zip(entries, sensitivity.by_variable(solution, entries), strict=True):
        variables[model.names[entry]]["contributions"] = contributions(found, "tag", model.plant.tags)
    return variables


def _sensors(diagnosis: Diagnosis) -> Document:
    solution, given = diagnosis.solution, diagnosis.first.snapshot
    with np.errstate(all="ignore"):
        used = np.isfinite(solution.snapshot.values)
        reductions = np.where(used, np.maximum(0, 1 - solution.reconciled_sigmas / given.sigmas), np.nan)
    columns = {
        "measured": numbers(given.values),
        "sigma": numbers(given.sigmas),
        "reconciled": numbers(solution.reconciled),
        "reconciled_sigma": numbers(solution.reconciled_sigmas),
        "z": numbers(solution.z),
        "state": diagnosis.states,
        "penalty": numbers(solution.penalties),
        "sigma_reduction": numbers(np.where(solution.adjustment_sigmas == 0, 0.0, reductions)),
    }
    return {
        sensor.tag: {
            "measures": sensor.measures,
            "unit": sensor.unit,
            **dict(zip(columns, row, strict=True)),
            "reason": given.reasons.get(sensor.tag, "no reading") if row[0] is None else None,
        }
        for sensor, row in zip(solution.model.plant.sensors, zip(*columns.values(), strict=True), strict=True)
    }


def _limits(solution: Solution) -> Document:
    limits = {}
    for name, result in solution.model.plant.results.items():
        entry = solution.model.entries[name]
        limited = result.low is not None or result.high is not None
        within = probability_within(solution.values[entry], solution.sigmas[entry], result.low, result.high)
        limits[name] = {
            "min": number(result.low),
            "max": number(result.high),
            "probability": number(within) if limited else None,
        }
    return limits
