"""What the design studies hand to the reports. An infinite sigma is that of a figure which is not known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plantrec.studies.design.question import meets
from plantrec.studies.design.study import Goal, Study


@dataclass(frozen=True)
class Instrument:
    tag: str
    measures: str
    sigma: float
    unit: str | None
    cost: float
    replaces: str | None


@dataclass(frozen=True)
class Change:
    """The sigma of one figure."""

    name: str
    value: float | None
    unit: str | None
    before: float
    after: float
    key: bool = True
    assumed: bool = False  # it depends on a value that neither readings nor guesses give


@dataclass(frozen=True)
class Standing:
    """One target. The figures are as `Question.reached` gives them."""

    name: str
    kind: str
    limit: float
    unit: str | None
    before: float
    after: float
    met_before: bool
    met: bool
    best: float | None = None  # with all the candidates


@dataclass(frozen=True)
class Plan:
    """`status` is optimal, time limit, unconfirmed, infeasible, or unfinished (nothing found in time)."""

    status: str
    sensors: tuple[Instrument, ...]  # to buy, or to drop
    total: float  # their cost
    bound: float  # no set costs less; or, of a drop, saves more
    proved: bool
    nodes: int
    targets: tuple[Standing, ...]
    figures: tuple[Change, ...]
    unreachable: tuple[int, ...] = ()  # among the targets
    warnings: tuple[str, ...] = ()


def instruments(study: Study, sensors: np.ndarray, costs: np.ndarray) -> tuple[Instrument, ...]:
    plant, replaces = study.catalogue.plant, study.catalogue.replaces
    return tuple(
        Instrument(
            plant.tags[i], plant.sensors[i].measures, float(study.state.sigmas[i]), plant.sensors[i].unit,
            cost,
            plant.tags[replaces[i]] if i in replaces else None,
        )
        for i, cost in zip(sensors.tolist(), costs.tolist(), strict=True)
    )  # fmt: skip


def changes(study: Study, before: np.ndarray, after: np.ndarray, assumed: np.ndarray) -> tuple[Change, ...]:
    return tuple(
        Change(figure.name, study.value(figure), figure.unit, float(old), float(new), assumed=bool(doubt))
        for figure, old, new, doubt in zip(study.figures, before, after, assumed, strict=True)
    )


def standings(
    study: Study,
    goals: Sequence[Goal],
    before: Sequence[float],
    after: Sequence[float],
    best: Sequence[float] | None = None,
) -> tuple[Standing, ...]:
    return tuple(
        Standing(
            study.figures[goal.figure].name, goal.kind, goal.limit, study.figures[goal.figure].unit,
            before[k],
            after[k], meets(goal, before[k]), meets(goal, after[k]), None if best is None else best[k],
        )
        for k, goal in enumerate(goals)
    )  # fmt: skip
