"""Cost against accuracy, and the most accurate set within a budget.

Accuracy is one number, the *score*: the largest of the figures' sigmas, each as a multiple of its reference.
The reference is the figure's target, or the best sigma that all the candidates reach if that is larger.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from plantrec.studies.design.purchase import Offer
from plantrec.studies.design.search import Outcome, cheapest
from plantrec.studies.design.study import Goal

NODES = 150  # for one point
CLOSE = 1e-6  # scores nearer than this part are the same


@dataclass(frozen=True)
class Point:
    cost: float
    add: tuple[str, ...]
    score: float
    sigmas: dict[str, float]
    optimal: (
        bool  # on the curve: no cheaper set is as accurate. For a budget: no set within it is more accurate.
    )


class Curve:
    """Of the figures with a sigma target; if there are none, of all the key figures that can be known."""

    def __init__(self, offer: Offer) -> None:
        self._offer, study = offer, offer.study
        limits = {goal.figure: goal.limit for goal in study.goals if goal.kind == "sigma"}
        best, now = offer.sigmas(offer.fullest), offer.sigmas(offer.installed)
        # An exact candidate reaches 0, which is no yardstick.
        floors = np.where(best > 0, best, np.where(np.isfinite(now), now, 0.0))
        references = {k: max(limits.get(k, 0.0), float(floors[k])) for k in limits or range(best.size)}
        self._references = {k: sigma for k, sigma in references.items() if 0 < sigma < math.inf}
        self.references = {study.figures[k].name: sigma for k, sigma in self._references.items()}
        self._choices: list[tuple[Point, np.ndarray]] = []
        self._least = max(self._noted(offer.fullest, False).score, CLOSE)
        self._noted(offer.installed, True)
        self.complete = True

    def points(self, deadline: float, known: np.ndarray) -> list[Point]:
        """From the cheapest to the most accurate. `known` is a good choice that was found before."""
        offer = self._offer
        if not self._references or not offer.items.size:
            return []
        self._noted(known, False)
        steps = 24 if offer.items.size <= 30 else 12
        level, factor = math.inf, 0.0
        for left in range(steps + 2, 0, -1):
            now = time.monotonic()
            if now > deadline:
                self.complete = False
                break
            outcome = self._search(level, now + (deadline - now) * min(1, 3 / left), most_nodes=NODES)
            score = level if outcome.choice is None else self._noted(outcome.choice, outcome.proved).score
            self.complete &= outcome.proved or outcome.nodes > 0
            if score <= self._least * 1.01 or math.isinf(score):
                break
            factor = factor or min((max(self._least, score / 1000) / score) ** (1 / steps), 1 - CLOSE)
            level = max(score * factor, self._least * 1.01)
        points: list[Point] = []
        for point in sorted((p for p, _ in self._choices), key=lambda p: (p.cost, p.score, not p.optimal)):
            if not points or point.score < points[-1].score * (1 - CLOSE):
                points.append(point)
        return points

    def within(self, budget: float, deadline: float) -> tuple[Point, np.ndarray]:
        """By bisection on the score. It is proved when nothing within the budget scores a hair less."""
        point, choice = min(
            (pair for pair in self._choices if pair[0].cost <= budget),
            key=lambda pair: (pair[0].score, pair[0].cost),
        )
        low, proved = self._least, not self._references
        while not proved and time.monotonic() < deadline:
            last = math.isinf(point.score) or point.score < low * 1.02
            level = point.score * (1 - CLOSE) if last else math.sqrt(low * point.score)
            outcome = self._search(level, deadline, budget=budget) if level else None
            if outcome and outcome.choice is not None and outcome.cost <= budget * (1 + 1e-9):
                point, choice = self._noted(outcome.choice, False), outcome.choice
            else:
                low, proved = level, last and (outcome is None or outcome.proved)
        if (
            0 < point.score < math.inf
            and (found := self._search(point.score * (1 + 1e-8), deadline)).choice is not None
        ):
            point, choice = min(
                (point, choice), (self._noted(found.choice, False), found.choice), key=lambda p: p[0].cost
            )
        return Point(point.cost, point.add, point.score, point.sigmas, proved), choice

    def goals(self, level: float) -> list[Goal]:
        if math.isinf(level):
            return [Goal(k, "observable") for k in self._references]
        return [Goal(k, "sigma", level * sigma) for k, sigma in self._references.items()]

    def _search(self, level: float, deadline: float, **limits: float) -> Outcome:
        good = [pair for pair in self._choices if pair[0].score <= level and pair[0].score < math.inf]
        starts = [min(good, key=lambda pair: pair[0].cost)[1]] if good else []
        return cheapest(
            self._offer.requirements(self.goals(level)), self._offer.costs, deadline, starts, **limits
        )

    def _noted(self, choice: np.ndarray, optimal: bool) -> Point:
        offer = self._offer
        sigmas = offer.sigmas(choice).tolist()
        point = Point(
            math.fsum(offer.costs[choice]),
            offer.study.tags(offer.bought(choice)),
            max((sigmas[k] / sigma for k, sigma in self._references.items()), default=0.0),
            {offer.study.figures[k].name: sigmas[k] for k in self._references},
            optimal,
        )
        self._choices.append((point, choice))
        return point
