"""The JSON of `design` and `what-if`, and its tables. A sigma is null if the figure is not known."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from plantrec.reports.document import FORMAT, Document, provenance
from plantrec.reports.files import number
from plantrec.studies.design.advice import Advice
from plantrec.studies.design.findings import Change, Plan, Standing
from plantrec.studies.design.study import Study
from plantrec.studies.design.what_if import Comparison
from plantrec.studies.design.worth import Worth

Rows = list[dict[str, Any]]

SENSOR_COLUMNS = ("tag", "measures", "sigma", "unit", "cost", "replaces")
COLUMNS = {
    "sensors": SENSOR_COLUMNS,
    "figures": ("name", "value", "unit", "sigma_before", "sigma_after", "key", "assumed"),
    "targets": ("name", "kind", "limit", "unit", "before", "after", "met_before", "met", "best"),
    "next_best": (*SENSOR_COLUMNS, "makes_known", "gain"),
    "curve": ("cost", "score", "optimal", "add"),
    "worth": ("tags", "cost", "rise", "figure", "stream", "flow_rise"),
}


def purchase_document(study: Study, advice: Advice, settings: Mapping[str, Any]) -> Document:
    plan = advice.plan
    found = {"add": [sensor.tag for sensor in plan.sensors], "cost": plan.total, "optimal": plan.proved}
    nothing: Document = {"add": [], "cost": None, "optimal": False}
    answered = plan.status not in ("infeasible", "unfinished")
    others_met = all(target.met for k, target in enumerate(plan.targets) if k not in plan.unreachable)
    some = 0 < len(plan.unreachable) < len(plan.targets)
    return {
        **_head(study, "buy", plan.status),
        **(found if answered else nothing),
        "bound": number(plan.bound) if answered or not plan.unreachable else None,
        "gap": _gap(plan) if answered and plan.targets else None,
        "priced": study.catalogue.priced,
        "candidates": int(study.catalogue.candidates.size),
        "unreachable": [_target(plan.targets[k]) for k in plan.unreachable],
        "partial": found if some and others_met else None,
        **_plan(plan),
        "budget": advice.affordable and {"limit": settings["budget"], **_plain(advice.affordable)},
        "next_best": [
            _plain(prospect.sensor)
            | {key: value for key, value in _plain(prospect).items() if key != "sensor"}
            for prospect in advice.prospects
        ],
        "curve": {"references": advice.references, "points": _plain(advice.curve)},
        "worth": _plain(advice.worth),
        **_tail(study, plan.warnings, settings),
    }


def savings_document(study: Study, plan: Plan, worth: Worth, settings: Mapping[str, Any]) -> Document:
    plant = study.catalogue.plant
    return {
        **_head(study, "drop", plan.status),
        "drop": [sensor.tag for sensor in plan.sensors],
        "saving": plan.total,
        "optimal": plan.proved,
        "bound": number(plan.bound),
        "gap": _gap(plan),
        "priced": any(plant.sensors[i].cost for i in study.catalogue.installed),
        "allowance": None if study.goals else settings["allowance"],
        **_plan(plan),
        "worth": _plain(worth),
        **_tail(study, plan.warnings, settings),
    }


def comparison_document(study: Study, comparison: Comparison, settings: Mapping[str, Any]) -> Document:
    sensors = [_plain(sensor) | {"change": "add"} for sensor in comparison.added]
    sensors += [_plain(sensor) | {"change": "remove"} for sensor in comparison.removed]
    sensors += [
        _plain(sensor) | {"change": "improve", "sigma": sigma, "sigma_before": sensor.sigma, "cost": 0.0}
        for sensor, sigma in comparison.improved
    ]
    return {
        **_head(study, "what-if", "done"),
        "cost": math.fsum(sensor.cost for sensor in comparison.added),
        "saving": math.fsum(sensor.cost for sensor in comparison.removed),
        "sensors": sensors,
        "targets": [_target(target) for target in comparison.targets],
        "figures": _figures(comparison.figures),
        **_tail(study, comparison.warnings, settings),
    }


def tables_of(document: Document) -> dict[str, Rows]:
    """By the names of `COLUMNS`; those that the question has."""
    found = {
        "sensors": document["sensors"],
        "figures": [{"name": name, **figure} for name, figure in document["figures"].items()],
        "targets": document["targets"],
    }
    if "worth" in document:
        found["worth"] = document["worth"]["analyses"] + document["worth"]["sensors"]
    if "curve" in document:
        found["next_best"] = [
            {key: row[key] for key in COLUMNS["next_best"]} for row in document["next_best"]
        ]
        found["curve"] = [
            {key: point[key] for key in COLUMNS["curve"]}
            | {f"sigma({k})": v for k, v in point["sigmas"].items()}
            for point in document["curve"]["points"]
        ]
    return {
        name: [{key: ", ".join(v) if isinstance(v, list) else v for key, v in row.items()} for row in rows]
        for name, rows in found.items()
    }


def _head(study: Study, question: str, status: str) -> Document:
    return {"format": FORMAT, "title": study.catalogue.plant.title, "question": question, "status": status}


def _plan(plan: Plan) -> Document:
    return {
        "nodes": plan.nodes,
        "sensors": _plain(plan.sensors),
        "targets": [_target(target) for target in plan.targets],
        "figures": _figures(plan.figures),
    }


def _tail(study: Study, warnings: Iterable[str], settings: Mapping[str, Any]) -> Document:
    state = study.state
    sources = ["readings"] * (state.reconciled is not None) + ["guesses"] * bool(state.guessed.any())
    asked = json.dumps(settings, default=repr)
    data = np.nan_to_num(state.snapshot.values, nan=np.inf).tobytes() + asked.encode()
    return {
        "linearised_at": sources,
        "warnings": list(dict.fromkeys([*warnings, *study.warnings])),
        "provenance": provenance(state.anchored, _plain(json.loads(asked)), data),
    }


def _gap(plan: Plan) -> float | None:
    """As a part of the larger of the total and its bound."""
    larger = max(plan.total, plan.bound)
    return number(abs(plan.total - plan.bound) / larger) if larger else 0.0


def _figures(figures: Iterable[Change]) -> Document:
    return {
        figure.name: {
            "value": number(figure.value), "unit": figure.unit, "sigma_before": number(figure.before),
            "sigma_after": number(figure.after), "key": figure.key, "assumed": figure.assumed,
        }
        for figure in figures
    }  # fmt: skip


def _target(target: Standing) -> Document:
    row = _plain(target)
    if target.kind in ("observable", "survives"):
        row["unit"] = None
        for key in ("limit", "before", "after", "best"):
            row[key] = None if row[key] is None or row[key] < 0 else int(row[key])
    return row


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return number(value) if isinstance(value, float) else value
