"""What to drop: the costliest installed sensors that the targets can do without."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from plantrec.studies.design.catalogue import selected
from plantrec.studies.design.confirmation import assumptions, objections
from plantrec.studies.design.findings import Plan, changes, instruments, standings
from plantrec.studies.design.question import Question, meets
from plantrec.studies.design.search import cheapest
from plantrec.studies.design.study import Goal, Study

MOST_SENSORS = 1000


def savings(study: Study, keep: Sequence[str], allowance: float, deadline: float) -> Plan:
    """Without targets, a key sigma may rise by the part `allowance`. Without costs, each sensor saves 1."""
    plant, installed = study.catalogue.plant, study.catalogue.installed
    costs = np.array([sensor.cost for sensor in plant.sensors])
    costs = costs if costs[installed].any() else np.ones(costs.size)
    kept = [plant.positions[tag] for tag in selected(keep, plant.tags, "Sensors to keep", "sensor")]
    items = np.setdiff1d(installed[costs[installed] > 0], kept).astype(np.int64)
    order = np.argsort(-costs[items], kind="stable")
    items, untried = np.sort(items[order[:MOST_SENSORS]]), math.fsum(costs[items[order[MOST_SENSORS:]]])
    warnings = [f"Only the {MOST_SENSORS:,} costliest sensors were considered."] if untried else []

    question = Question(study, items)
    everything, costs = question.installed, costs[items]
    before = question.sigmas(everything)
    limits = np.where(before == 0, question.resolutions(everything), before * (1 + allowance))
    goals = list(study.goals) or [
        Goal(k, "sigma", sigma) if sigma else Goal(k, "observable")
        for k, sigma in enumerate(limits.tolist())
        if sigma < math.inf
    ]
    now = question.reached(everything, goals)
    short = [k for k, goal in enumerate(goals) if not meets(goal, now[k])]
    # A target that is missed already must get no worse.
    held = [
        dataclasses.replace(goal, limit=now[k] * (1 + 1e-7 * (goal.kind != "survives")))
        if k in short
        else goal
        for k, goal in enumerate(goals)
        if 0 <= now[k] < math.inf
    ]
    outcome = cheapest(question.requirements(held), costs, deadline, [everything])
    choice = everything if outcome.choice is None else outcome.choice
    left = np.setdiff1d(installed, items[~choice])
    after = question.sigmas(choice)
    doubts = objections(study, left, after, held)
    assumed, notes = assumptions(study, left)
    proved = outcome.proved and outcome.choice is not None and not untried
    saving = math.fsum(costs[~choice])
    return Plan(
        "unconfirmed" if doubts else "optimal" if proved else "time limit",
        instruments(study, items[~choice], costs[~choice]),
        saving,
        saving if proved else max(saving, math.fsum(costs) - outcome.bound) + untried,
        proved and not doubts,
        outcome.nodes,
        standings(study, goals, now, question.reached(choice, goals)) if study.goals else (),
        changes(study, before, after, assumed),
        tuple(short),
        (*doubts, *notes, *warnings),
    )
