"""Sigmas before and after a change of sensors, from one factorisation and a low-rank update."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from plantrec.errors import InputError
from plantrec.models.sections.sensors import InstrumentSpec
from plantrec.models.sensors import accuracy_of
from plantrec.studies.design.catalogue import selected
from plantrec.studies.design.confirmation import assumptions, changed_model, objections
from plantrec.studies.design.findings import Change, Instrument, Standing, changes, instruments, standings
from plantrec.studies.design.question import Question
from plantrec.studies.design.study import MOST_FIGURES, Study, plain_figures


@dataclass(frozen=True)
class Comparison:
    added: tuple[Instrument, ...]
    removed: tuple[Instrument, ...]
    improved: tuple[tuple[Instrument, float], ...]  # with the new sigma
    figures: tuple[Change, ...]
    targets: tuple[Standing, ...]
    warnings: tuple[str, ...]


def compare(
    study: Study, add: Sequence[str], remove: Sequence[str], improve: Mapping[str, float | str]
) -> Comparison:
    """Each is a tag or a pattern. A sensor with a new sigma keeps its correlations."""
    catalogue, state = study.catalogue, study.state
    plant, model = catalogue.plant, state.engine.model
    in_service = study.tags(catalogue.installed)

    def positions(patterns: Sequence[str], tags: Sequence[str], place: str, kind: str) -> np.ndarray:
        return np.array(
            [plant.positions[tag] for tag in selected(patterns, tags, place, kind)], dtype=np.int64
        )

    spare = [sensor.tag for sensor in plant.sensors if not sensor.in_service]
    added = positions(add, spare, "Sensors to add", "candidate or sensor out of service")
    removed = positions(remove, in_service, "Sensors to remove", "sensor in service")
    sigmas = {
        int(i): _new_sigma(study, int(i), stated)
        for pattern, stated in improve.items()
        for i in positions([pattern], in_service, "Sensors to improve", "sensor in service")
    }
    improved = np.array(list(sigmas), dtype=np.int64)
    replaced = [catalogue.replaces[i] for i in added.tolist() if i in catalogue.replaces]
    gone = np.concatenate([removed, improved, replaced]).astype(np.int64)
    if (twice := np.flatnonzero(np.bincount(gone, minlength=1) > 1)).size:
        raise InputError(
            f"{plant.tags[twice[0]]} is removed, improved or replaced twice. Choose one change for it."
        )

    items = np.concatenate([gone, improved, added])
    shown = model.visible if model.visible.size <= MOST_FIGURES else np.unique(model.sensor_entries[items])
    names = {figure.name for figure in study.figures}
    others = [figure for figure in plain_figures(state, shown.tolist()) if figure.name not in names]
    wide = dataclasses.replace(study, figures=(*study.figures, *others))
    question = Question(
        wide, items, np.concatenate([state.sigmas[gone], list(sigmas.values()), state.sigmas[added]])
    )
    before = np.arange(items.size) < gone.size
    final = np.setdiff1d(catalogue.with_added(added), removed)
    assumed, warnings = assumptions(wide, catalogue.installed, final)
    now = question.sigmas(before)
    warnings += objections(wide, catalogue.installed, now) + changed_model(study, added)
    figures = changes(wide, now, question.sigmas(~before), assumed)
    costs = np.array([sensor.cost for sensor in plant.sensors])
    return Comparison(
        instruments(study, added, costs[added]),
        instruments(study, removed, costs[removed]),
        tuple(zip(instruments(study, improved, costs[improved]), sigmas.values(), strict=True)),
        tuple(dataclasses.replace(change, key=study.named and change.name in names) for change in figures),
        standings(
            study, study.goals, question.reached(before, study.goals), question.reached(~before, study.goals)
        ),
        tuple(warnings),
    )


def _new_sigma(study: Study, sensor: int, stated: float | str) -> float:
    """In the sensor's unit, with its span and its floor."""
    plant, state = study.catalogue.plant, study.state
    tag = plant.tags[sensor]
    if isinstance(stated, bool) or not isinstance(stated, int | float | str):
        raise InputError(f'The new sigma of {tag} is {stated!r}. Give a number, "2%" or "1% of span".')
    old = plant.spec.sensors[tag]
    floor = old.sigma_min if "%" in str(stated) else 0.0
    accuracy = accuracy_of(
        InstrumentSpec(sigma=stated, span=old.span, sigma_min=floor), f"The new sigma of {tag}"
    )
    reading = state.snapshot.values[sensor]
    return accuracy.sigma(float(state.readings[sensor] if np.isnan(reading) else reading))
