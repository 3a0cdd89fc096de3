"""What to buy: the cheapest candidates that meet the targets."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence

import numpy as np

from plantrec.studies.design.confirmation import assumptions, changed_model, objections
from plantrec.studies.design.findings import Plan, changes, instruments, standings
from plantrec.studies.design.question import Question, meets
from plantrec.studies.design.search import Outcome, cheapest
from plantrec.studies.design.study import Goal, Study


class Offer(Question):
    """The choice among the candidates, and the installed sensors that they would replace."""

    def __init__(self, study: Study) -> None:
        catalogue = study.catalogue
        replaced = np.unique(np.array(list(catalogue.replaces.values()), dtype=np.int64))
        super().__init__(study, np.append(catalogue.candidates, replaced))
        self.costs = np.append(catalogue.costs(catalogue.candidates), np.zeros(replaced.size))

    @property
    def fullest(self) -> np.ndarray:
        """Every candidate; but of a sensor and its upgrades, only the most accurate."""
        model, choice = self.study.state.engine.model, np.ones(self.items.size, dtype=bool)
        sigmas = self.study.state.sigmas[self.items] / np.abs(model.sensor_scales[self.items])
        for group in self.exclusive:
            choice[group] = False
            choice[group[sigmas[group].argmin()]] = True
        return choice

    def bought(self, choice: np.ndarray) -> np.ndarray:
        return self.items[choice & ~self.installed]

    def cheapest(self, goals: Sequence[Goal], deadline: float, **limits: float) -> Outcome:
        return cheapest(self.requirements(goals), self.costs, deadline, [self.fullest], **limits)


def purchase(offer: Offer, deadline: float) -> tuple[Plan, np.ndarray]:
    """The plan, and its choice. If some targets cannot be met, the plan is for the others."""
    goals = offer.study.goals
    best = offer.reached(offer.fullest, goals)
    unreachable = []
    for k, goal in enumerate(goals):
        # More sensors are not always better: an upgrade removes one, and a poor one may hide its own bias.
        if not meets(goal, best[k]) and (offer.exclusive or goal.kind == "bias"):
            share = time.monotonic() + (deadline - time.monotonic()) / 4
            alone = offer.cheapest([goal], share, budget=offer.costs.sum())
            if alone.choice is not None:
                best[k] = offer.reached(alone.choice, [goal])[0]
            if not alone.proved:
                continue
        unreachable += [k] * (not meets(goal, best[k]))
    wanted = [goal for k, goal in enumerate(goals) if k not in unreachable]
    outcome = offer.cheapest(wanted, deadline)
    choice = offer.installed if outcome.choice is None else outcome.choice
    plan = plan_of(offer, choice, [] if outcome.choice is None else wanted, best)
    if unreachable or (outcome.choice is None and outcome.proved):
        fullest = offer.study.catalogue.with_added(offer.bought(offer.fullest))
        doubts = objections(offer.study, fullest, offer.sigmas(offer.fullest))
        plan = dataclasses.replace(plan, status="infeasible", warnings=(*doubts, *plan.warnings))
    elif outcome.choice is None:
        plan = dataclasses.replace(plan, status="unfinished")
    elif plan.proved and not outcome.proved:
        plan = dataclasses.replace(plan, status="time limit")
    proved = plan.proved and outcome.proved and outcome.choice is not None
    plan = dataclasses.replace(plan, bound=outcome.bound, proved=proved, nodes=outcome.nodes)
    return dataclasses.replace(plan, unreachable=tuple(unreachable)), choice


def plan_of(
    offer: Offer, choice: np.ndarray, promised: Sequence[Goal], best: Sequence[float] | None = None
) -> Plan:
    """What the choice gives. It is called optimal unless the whole model denies its promises."""
    study, goals = offer.study, offer.study.goals
    sensors = study.catalogue.with_added(offer.bought(choice))
    sigmas = offer.sigmas(choice)
    doubts = objections(study, sensors, sigmas, promised) + changed_model(study, offer.bought(choice))
    assumed, warnings = assumptions(study, sensors)
    costs = offer.costs[choice & ~offer.installed]
    return Plan(
        "unconfirmed" if doubts else "optimal",
        instruments(study, offer.bought(choice), costs),
        math.fsum(costs),
        math.fsum(costs),
        not doubts,
        0,
        standings(study, goals, offer.reached(offer.installed, goals), offer.reached(choice, goals), best),
        changes(study, offer.sigmas(offer.installed), sigmas, assumed),
        warnings=(*doubts, *warnings),
    )
