"""What the installed sensors are worth: Heyen's advice on which add little, and which carry a figure."""

from __future__ import annotations

import contextlib
import dataclasses
from dataclasses import dataclass

import numpy as np

from plantrec.errors import SolveError
from plantrec.solver.solution import Solution
from plantrec.studies.design.question import Question
from plantrec.studies.design.study import Study, plain_figures

SOLE = 0.9  # a sensor with this share of a variance carries the figure alone
MOST_GROUPED = 600


@dataclass(frozen=True)
class Loss:
    """The effect of losing one sensor, or all the analyses of a stream. A rise is a part of the sigma."""

    tags: tuple[str, ...]
    cost: float
    rise: float  # the largest among the key figures; infinite if one is no longer known
    figure: str | None
    stream: str | None = None
    flow_rise: float | None = None  # the largest among the streams' flows


@dataclass(frozen=True)
class Reliance:
    name: str
    tag: str
    own: bool  # the sensor measures the figure itself
    key: bool
    share: float
    sigma: float
    without: float
    unit: str | None


@dataclass(frozen=True)
class Worth:
    sensors: tuple[Loss, ...]
    analyses: tuple[Loss, ...]
    reliances: tuple[Reliance, ...]


def worth_of(study: Study) -> Worth:
    with contextlib.suppress(SolveError):
        solution = study.state.solution(study.catalogue.installed)
        losses, reliances = _singly(study, solution)
        groups = _in_groups(study, solution)
        losses += [loss for loss in groups if loss.stream is None]
        return Worth(
            tuple(sorted(losses, key=lambda loss: loss.rise)),
            tuple(sorted((loss for loss in groups if loss.stream), key=lambda loss: loss.rise)),
            (*reliances, *_own_meters(study, solution)),
        )
    return Worth((), (), ())


def _singly(study: Study, solution: Solution) -> tuple[list[Loss], list[Reliance]]:
    """Losing a sensor adds gain^2 / information to a variance: a rank-one update of the one factorisation."""
    problem, plant, linearisation = solution.problem, study.catalogue.plant, solution.linearisation
    used, information = problem.used, solution.information[problem.used]
    figures = [figure for figure in study.figures if solution.sigmas[figure.entry] > 0]
    rises, most_hurt = np.zeros(used.size), np.full(used.size, -1)
    reliances = []
    for batch in linearisation.batches(np.arange(len(figures) if used.size else 0)):
        whitened = linearisation.whitened_gains(solution.gradients([figures[k].entry for k in batch]))
        for k, gains in zip(batch.tolist(), whitened @ problem.whiten, strict=True):
            figure, sigma = figures[k], solution.sigmas[figures[k].entry]
            shares = gains * linearisation.covariance_times(gains) / sigma**2
            with np.errstate(divide="ignore", invalid="ignore"):
                rise = np.sqrt(1 + (gains / sigma) ** 2 / information) - 1
            rise[(gains * problem.sigmas / sigma) ** 2 < 1e-18] = 0.0
            most_hurt, rises = np.where(rise > rises, k, most_hurt), np.fmax(rises, rise)
            if shares[top := int(shares.argmax())] >= SOLE:
                sigma *= abs(figure.to_unit.scale)
                own = bool(solution.model.sensor_entries[used[top]] == figure.entry)
                reliances.append(
                    Reliance(
                        figure.name, plant.tags[used[top]], own, study.named, float(shares[top]),
                        float(sigma),
                        float(sigma * (1 + rise[top])), figure.unit,
                    )
                )  # fmt: skip
    losses = [
        Loss((plant.tags[i],), plant.sensors[i].cost, rise, figures[k].name if k >= 0 else None)
        for i, rise, k in zip(used.tolist(), rises.tolist(), most_hurt.tolist(), strict=True)
    ]
    return losses, reliances


def _own_meters(study: Study, solution: Solution) -> list[Reliance]:
    """The measured variables, other than key figures, that reconciliation hardly improves."""
    plant, key = study.catalogue.plant, {figure.entry for figure in study.figures}
    correlated = {i for group in plant.correlations for i in group.sensors.tolist()}
    found = []
    for i in solution.problem.used.tolist():
        sensor, sigma = plant.sensors[i], float(solution.reconciled_sigmas[i])
        share = min((sigma / solution.snapshot.sigmas[i]) ** 2, 1.0)
        if share >= SOLE and i not in correlated and solution.model.sensor_entries[i] not in key:
            checked = solution.information[i] * solution.snapshot.sigmas[i] ** 2
            without = sigma / checked**0.5 if checked else np.inf
            found.append(
                Reliance(sensor.measures, sensor.tag, True, False, share, sigma, without, sensor.unit)
            )
    return sorted(found, key=lambda reliance: -reliance.share)


def _in_groups(study: Study, solution: Solution) -> list[Loss]:
    """A stream's analyses come from one sample and stand in for each other, so they are judged together.

    Exact sensors are judged here too, one by one, since the factorisation holds them as constants.
    """
    plant, installed = study.catalogue.plant, study.catalogue.installed
    streams = {link.name for link in plant.builder.links}
    analyses: dict[str, list[int]] = {}
    for i in installed.tolist():
        stream, *rest = plant.sensors[i].entry.rsplit(".", 2)
        if stream in streams and len(rest) == 2 and rest[0] in ("x", "w", "x_dry", "w_dry"):
            analyses.setdefault(stream, []).append(i)
    groups: list[tuple[str | None, list[int]]] = [
        (s, members) for s, members in analyses.items() if len(members) > 1
    ]
    groups += [(None, [i]) for i in np.setdiff1d(installed, solution.problem.used).tolist()]
    items = np.unique(np.array([i for _, members in groups for i in members], dtype=np.int64))
    if not 0 < items.size <= MOST_GROUPED:
        return []
    entries = solution.model.entries
    names = (f"{stream}.mass_flow" for stream in sorted(streams))
    flows = plain_figures(study.state, [entries[name] for name in names if name in entries][:MOST_GROUPED])
    question = Question(dataclasses.replace(study, figures=(*study.figures, *flows), goals=()), items)
    before, key = question.sigmas(question.installed), len(study.figures)
    losses = []
    for stream, members in groups:
        after = question.sigmas(~np.isin(items, members))
        with np.errstate(divide="ignore", invalid="ignore"):
            rises = np.where(after > before, after / before - 1, 0.0)
        rise = float(rises[:key].max(initial=0.0))
        losses.append(
            Loss(
                study.tags(members), sum(plant.sensors[i].cost for i in members), rise,
                study.figures[rises[:key].argmax()].name if rise else None, stream,
                float(rises[key:].max()) if flows else None,
            )
        )  # fmt: skip
    return losses
