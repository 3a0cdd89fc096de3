"""The cheapest set that meets the requirements, by branch and cut."""

from __future__ import annotations

import heapq
import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from plantrec.studies.design import greedy
from plantrec.studies.design.relaxation import Relaxation, Relaxed
from plantrec.studies.design.requirements import Requirements

WHOLE = 1e-6
EQUAL = 1e-9  # costs that differ by less than this part are the same
MANY = 300  # among more sensors than this a proof is unlikely, and better sets matter most
ROOT_ROUNDS, NODE_ROUNDS = 200, 2


@dataclass(frozen=True)
class Outcome:
    """With `proved`, no set is cheaper than `choice`; or, if that is None, no set will do."""

    choice: np.ndarray | None
    cost: float
    bound: float  # no set that will do costs less
    proved: bool
    nodes: int


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    branch: tuple[int, int, float] | None = field(default=None, compare=False)  # sensor, side, distance


def cheapest(
    requirements: Requirements,
    costs: np.ndarray,
    deadline: float,
    starts: Sequence[np.ndarray] = (),
    most_nodes: float = math.inf,
    budget: float = math.inf,
) -> Outcome:
    """`starts` are sets to try first. With a `budget`, the search ends at the first set within it."""
    return _Search(requirements, costs, deadline, most_nodes, budget).run(starts)


def cost_step(costs: np.ndarray) -> float:
    """The amount of which every cost is a multiple, or 0. A better set must be cheaper by that much."""
    for digits in range(5):
        scaled = costs * 10.0**digits
        if scaled.sum() < 2**50 and np.allclose(scaled, np.round(scaled), rtol=1e-14, atol=0):
            return math.gcd(*np.round(scaled).astype(np.int64).tolist()) / 10.0**digits
    return 0.0


class _Search:
    def __init__(
        self, requirements: Requirements, costs: np.ndarray, deadline: float, most_nodes: float, budget: float
    ) -> None:
        self._requirements, self._costs, self._budget = requirements, costs, budget
        self._deadline, self._most_nodes = deadline, most_nodes
        self._step = cost_step(costs)
        self._best: np.ndarray | None = None
        self._cost = math.inf
        self._nodes, self._numbers = 0, itertools.count()
        self._random = np.random.default_rng(0)
        # By side and sensor: how far branching has raised the bound, and over what distance.
        self._rises, self._distances = np.tile(costs, (2, 1)) * 0.05, np.full((2, costs.size), 0.1)

    def run(self, starts: Sequence[np.ndarray]) -> Outcome:
        requirements, size = self._requirements, self._costs.size
        present = np.zeros(size, dtype=bool)
        present[[group[0] for group in requirements.exclusive]] = True
        if not requirements.missed(present):
            return Outcome(present, 0.0, 0.0, True, 0)
        if not size:
            return Outcome(None, math.inf, math.inf, True, 0)
        for start in starts:
            if not requirements.missed(start):
                self._offer(start)
        self._improve(present, self._costs, share=0.15)
        self._relaxation = Relaxation(self._costs, requirements.standing)
        self._relaxation.add(requirements.first_cuts(self._costs))
        queue: list[_Node] = []
        node: _Node | None = _Node(0.0, 0, np.zeros(size, dtype=bool), np.ones(size, dtype=bool))
        while node is not None and not self._stopped():
            children = [] if self._hopeless(node.bound) else self._visit(node)
            for child in children[1:]:
                heapq.heappush(queue, child)
            node = children[0] if children else heapq.heappop(queue) if queue else None
        bounds = [n.bound for n in [*queue, *([node] if node else [])] if not self._hopeless(n.bound)]
        bound = min(map(self._rounded_up, bounds), default=self._cost)
        if self._best is not None and (self._best & ~present & (self._costs == 0)).any():
            # Sensors that cost nothing would otherwise stay although nothing needs them.
            self._offer(greedy.pruned(requirements, self._best, self._costs, self._deadline + 1), ties=True)
        return Outcome(self._best, self._cost, min(bound, self._cost), not bounds, self._nodes)

    def _stopped(self) -> bool:
        found = self._cost <= self._budget * (1 + EQUAL) < math.inf
        return found or self._nodes >= self._most_nodes or time.monotonic() > self._deadline

    def _rounded_up(self, bound: float) -> float:
        if not self._step or not math.isfinite(bound):
            return bound
        return self._step * math.ceil(bound * (1 - EQUAL) / self._step - WHOLE)

    def _ceiling(self) -> float:
        """A bound above this leaves no better set."""
        better = 2 * self._costs.sum() + 1
        if self._best is not None:
            rounding = EQUAL * self._cost
            better = self._cost - max(self._step * (1 - WHOLE) - rounding, rounding, 1e-300)
        return min(better, self._budget * (1 + EQUAL))

    def _hopeless(self, bound: float) -> bool:
        return bound > self._ceiling()

    def _offer(self, choice: np.ndarray, ties: bool = False) -> None:
        cost = math.fsum(self._costs[choice])
        if cost < self._cost or (ties and cost == self._cost):
            self._best, self._cost = choice, cost

    def _improve(self, start: np.ndarray, prices: np.ndarray, share: float = 1.0) -> None:
        """`share` is the part of the time left that the pruning may take."""
        choice = greedy.completed(self._requirements, start, prices, self._deadline)
        if choice is not None:
            deadline = self._deadline - (1 - share) * (self._deadline - time.monotonic())
            self._offer(greedy.pruned(self._requirements, choice, self._costs, deadline))

    def _round(self, shares: np.ndarray) -> None:
        """Start from the sensors that the relaxation is sure of, and favour those that it leans to."""
        start = shares > self._random.uniform(0.5, 0.99)
        if self._best is not None and self._nodes > 1:  # keep most of the best set, and build the rest anew
            start = self._best & (self._random.random(shares.size) < 0.7 + 0.3 * shares)
        for group in self._requirements.exclusive:
            start[group] = False
            start[group[shares[group].argmax()]] = True
        self._improve(start, self._costs * (1.05 - shares))

    def _visit(self, node: _Node) -> list[_Node]:
        """The node's children, the one to take next first."""
        self._relaxation.tidy()
        self._nodes += 1
        relaxed = self._tightened(node)
        if node.branch is not None and relaxed.shares is not None:
            sensor, side, distance = node.branch
            self._rises[side, sensor] += max(relaxed.bound - node.bound, 0.0)
            self._distances[side, sensor] += distance
        bound = max(node.bound, relaxed.bound)
        if not self._hopeless(bound) and relaxed.shares is not None and self._time_to_round():
            self._round(relaxed.shares)
        if self._hopeless(bound):
            return []
        # A sensor whose reduced cost alone would spoil the bound keeps its side.
        settled = (relaxed.bound + np.abs(relaxed.reduced_costs) > self._ceiling()) & (
            node.lower != node.upper
        )
        lower = node.lower | (settled & (relaxed.reduced_costs < 0))
        upper = node.upper & ~(settled & (relaxed.reduced_costs > 0))
        if not (open_ := np.flatnonzero(lower != upper)).size:
            if not self._requirements.missed(lower):
                self._offer(lower)
            return []
        shares = np.full(open_.size, 0.5) if relaxed.shares is None else relaxed.shares[open_]
        distances = np.array([shares, 1 - shares])
        rises = distances * (self._rises / self._distances)[:, open_] + EQUAL * (bound + 1)
        k = int((rises.prod(axis=0) * np.where(distances.min(axis=0) > WHOLE, 1, 1e-30)).argmax())
        sensor = int(open_[k])
        bought, left = lower.copy(), upper.copy()
        bought[sensor], left[sensor] = True, False
        return [
            _Node(bound, -next(self._numbers), bought, upper, (sensor, 1, distances[1, k])),
            _Node(bound, -next(self._numbers), lower, left, (sensor, 0, distances[0, k])),
        ]

    def _time_to_round(self) -> bool:
        """By count and not by the clock, so that a search which ends in time always gives the same set."""
        return (self._nodes - 1) % (1 if self._costs.size > MANY else 10 if self._nodes < 200 else 100) == 0

    def _tightened(self, node: _Node) -> Relaxed:
        """Solve the relaxation, and cut off its answer until that no longer pays."""
        rounds = NODE_ROUNDS if node.branch else ROOT_ROUNDS
        # The root leaves time for sets to be built from its answer.
        deadline = self._deadline if node.branch else (time.monotonic() + self._deadline) / 2
        bounds: list[float] = []
        # The answers of a large relaxation swing widely at first, so it is cut near their running mean.
        centre = np.full(self._costs.size, 0.3) if self._costs.size > MANY and not node.branch else None
        while True:
            relaxed = self._relaxation.solve(node.lower, node.upper)
            shares = relaxed.shares
            if shares is None or self._hopeless(relaxed.bound) or time.monotonic() > deadline:
                return relaxed
            bounds.append(relaxed.bound)
            choice = shares > 0.5
            if np.abs(shares - choice).max() < WHOLE:
                cuts = self._requirements.missed(choice)
                if not cuts:
                    self._offer(choice)
            elif len(bounds) > rounds or (len(bounds) > 8 and bounds[-1] < bounds[-8] * 1.001):
                return relaxed
            else:
                if centre is not None:
                    centre = 0.7 * centre + 0.3 * shares
                cuts = self._requirements.separate(shares, centre)
            if not any(cut.least - cut.weights @ shares > 10 * WHOLE for cut in cuts):
                return relaxed
            self._relaxation.add(cuts)
            if not node.branch:
                self._relaxation.tidy()
