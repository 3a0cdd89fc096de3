"""The whole answer of `plantrec design`, with the time shared out among its parts."""

from __future__ import annotations

import dataclasses
import time
from dataclasses import dataclass

from plantrec.studies.design.curve import Curve, Point
from plantrec.studies.design.findings import Plan
from plantrec.studies.design.purchase import Offer, plan_of, purchase
from plantrec.studies.design.ranking import Prospect, next_best
from plantrec.studies.design.study import Study
from plantrec.studies.design.worth import Worth, worth_of

CURVE_SHARE = 0.15  # of the time limit


@dataclass(frozen=True)
class Advice:
    plan: Plan
    prospects: tuple[Prospect, ...]
    curve: tuple[Point, ...]
    references: dict[str, float]  # the sigmas that the curve's score is a multiple of
    affordable: Point | None  # the most accurate set within the budget
    worth: Worth


def advise(study: Study, budget: float | None, deadline: float) -> Advice:
    """With a budget and no targets, the plan is the most accurate set within the budget."""
    offer = Offer(study)
    prospects, worth, curve = next_best(offer), worth_of(study), Curve(offer)
    time_left = deadline - time.monotonic()
    plan, choice = purchase(offer, deadline - time_left * (CURVE_SHARE if budget is None else 0.5))
    points = curve.points(min(deadline, time.monotonic() + max(CURVE_SHARE * time_left, 0.0)), choice)
    affordable = None
    if budget is not None:
        affordable, choice = curve.within(budget, deadline)
        if not study.goals:
            plan = plan_of(
                offer, choice, curve.goals(affordable.score) if 0 < affordable.score < float("inf") else []
            )
            if plan.proved and not affordable.optimal:
                plan = dataclasses.replace(plan, status="time limit", proved=False)
    if not curve.complete:
        note = (
            "Time ran out for the curve of cost against accuracy, so it is coarse. Raise --time-limit to "
            "refine it."
        )
        plan = dataclasses.replace(plan, warnings=(*plan.warnings, note))
    return Advice(plan, tuple(prospects), tuple(points), curve.references, affordable, worth)
