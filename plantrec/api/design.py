"""Sensor design: what to buy, what to drop, and what a change of sensors would do."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from plantrec.api.reconcile import snapshot_from
from plantrec.errors import InputError
from plantrec.models.case import Case, Plant, plant_of
from plantrec.models.schema import Section, validate
from plantrec.models.sections.design import CandidateSpec, TargetSpec
from plantrec.reports import files
from plantrec.reports.design import document as documents
from plantrec.reports.design.text import design_text
from plantrec.reports.document import Document
from plantrec.solver.engine import SolverSettings, engine_of
from plantrec.studies.design.advice import advise
from plantrec.studies.design.savings import savings
from plantrec.studies.design.study import Study, study_of
from plantrec.studies.design.what_if import compare
from plantrec.studies.design.worth import worth_of

if TYPE_CHECKING:
    import pandas as pd

Spec = TypeVar("Spec", bound=Section)
Tables = Mapping[str, Mapping[str, Any]]
Names = str | Iterable[str]


class WhatIf:
    """Sigmas before and after a change of sensors. It never changes: each table and dict is a copy."""

    _stem = "what-if"

    def __init__(self, document: Document) -> None:
        self._document = document

    @property
    def sensors(self) -> pd.DataFrame:
        """Those that change."""
        return self._table("sensors").set_index("tag")

    @property
    def figures(self) -> pd.DataFrame:
        """`sigma_before` and `sigma_after` are NaN where the figure cannot be estimated."""
        return self._table("figures").set_index("name")

    @property
    def targets(self) -> pd.DataFrame:
        return self._table("targets")

    @property
    def warnings(self) -> list[str]:
        return list(self._document["warnings"])

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._document)

    def to_text(self, everything: bool = False) -> str:
        return design_text(self._document, everything)

    def to_html(self) -> str:
        """The report as one page that works offline."""
        from plantrec.reports.design.page import design_page

        return design_page(self._document)

    @files.together()
    def save(self, folder: str | PathLike[str]) -> None:
        """Write the JSON, the page and the CSV tables, under names that a reconciliation does not use."""
        paths = {
            name: Path(folder, f"{self._stem}-{name.replace('_', '-')}.csv") for name in documents.COLUMNS
        }
        marker, tables = Path(folder, f"{self._stem}.json"), documents.tables_of(self._document)
        files.protect(paths.values(), unless=marker)
        files.write_text(marker, files.json_text(self._document))
        files.write_text(Path(folder, f"{self._stem}.html"), self.to_html())
        for name, columns in documents.COLUMNS.items():
            path, rows = paths[name], tables.get(name, [])
            if rows or path.exists():  # a table of an earlier run must not pass for this one's
                files.write_csv(path, rows, () if rows else columns)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        from plantrec.reports.design.page import design_card

        return design_card(self._document)

    def _table(self, name: str) -> pd.DataFrame:
        import pandas as pd

        rows = documents.tables_of(self._document).get(name)
        table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(documents.COLUMNS[name]))
        text = ("tag", "measures", "name", "unit", "replaces", "figure", "stream")
        return table.astype({key: float for key in table if key not in text and table[key].isna().all()})


class Design(WhatIf):
    """What `design` returns: the sensors to add or to drop, with the sigmas before and after."""

    _stem = "design"

    @property
    def status(self) -> str:
        """One of optimal, time limit, infeasible, unfinished and unconfirmed."""
        return self._document["status"]

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no other set is better."""
        return self._document["optimal"]

    @property
    def add(self) -> list[str]:
        return list(self._document.get("add", ()))

    @property
    def cost(self) -> float | None:
        """None if no set meets the targets."""
        return self._document.get("cost", 0.0)

    @property
    def drop(self) -> list[str]:
        return list(self._document.get("drop", ()))

    @property
    def saving(self) -> float:
        return self._document.get("saving", 0.0)

    @property
    def next_best(self) -> pd.DataFrame:
        return self._table("next_best").set_index("tag")

    @property
    def curve(self) -> pd.DataFrame:
        """Cost against accuracy."""
        return self._table("curve")

    @property
    def worth(self) -> pd.DataFrame:
        """The effect of losing each sensor, or a stream's analyses. A `rise` of NaN loses the figure."""
        return self._table("worth")


def design(
    case: Case,
    readings: Any = None,
    *,
    candidates: Tables | None = None,
    targets: Tables | None = None,
    figures: Names = (),
    budget: float | None = None,
    drop: bool = False,
    keep: Names = (),
    allowance: float = 0.05,
    time_limit: float = 60.0,
    solver: str | PathLike[str] = "embedded",
) -> Design:
    """The cheapest candidates that meet the targets; or, with `drop`, the costliest sensors to spare.

    `candidates` and `targets` take the place of the case's tables. `figures` names key figures besides the
    targets and [results]. `keep` names sensors that may not be dropped, and `allowance` is the part by which
    a key sigma may then rise if there are no targets. Targets out of reach raise no error: see `status`.
    """
    plant = plant_of(case)
    settings: dict[str, Any] = {"time_limit": SolverSettings(time_limit=time_limit).time_limit}
    deadline = time.monotonic() + time_limit
    if drop and (budget is not None or candidates is not None):
        raise InputError("Dropping sensors buys none. Leave out the budget and the candidates.")
    if (kept := _names(keep, "keep")) and not drop:
        raise InputError("Sensors to keep matter only when some are dropped. Add --drop.")
    offered = {} if drop else _specs(CandidateSpec, candidates, plant.spec.candidates, "candidate")
    settings |= {"targets": targets, "figures": _names(figures, "figures")}
    if drop:
        settings |= {"keep": kept, "allowance": _amount(allowance, "The allowance")}
    else:
        settings |= {"budget": None if budget is None else _amount(budget, "The budget")}
    study = _study(plant, offered, targets, settings["figures"], readings, solver)
    deadline = max(deadline, time.monotonic() + time_limit / 2)  # a slow model must not starve the search
    if drop:
        worth = worth_of(study)
        plan = savings(study, kept, allowance, deadline)
        return Design(documents.savings_document(study, plan, worth, settings))
    if not offered and (budget is not None or not study.catalogue.installed.size):
        raise InputError(
            f"{plant.source.place}: there is nothing to choose from. Add [candidates], like FI-105 = "
            '{ measures = "F2", sigma = "1%", cost = 1500 }.'
        )
    return Design(documents.purchase_document(study, advise(study, settings["budget"], deadline), settings))


def what_if(
    case: Case,
    readings: Any = None,
    *,
    add: Names | Tables = (),
    remove: Names = (),
    improve: Mapping[str, float | str] | None = None,
    figures: Names = (),
    solver: str | PathLike[str] = "embedded",
) -> WhatIf:
    """The sigmas before and after adding, removing or improving sensors, at the plant's present state.

    `add` names [candidates] or sensors that are out of service; or it maps new tags to the keys of a
    candidate, and tags of those two kinds to None. `improve` maps a tag to its new sigma.
    Tags may be patterns.
    """
    plant = plant_of(case)
    wanted = dict(add) if isinstance(add, Mapping) else dict.fromkeys(_names(add, "add"))
    listed = [tag for tag, keys in wanted.items() if keys is None]
    new = _specs(
        CandidateSpec, {tag: keys for tag, keys in wanted.items() if keys is not None}, {}, "new sensor"
    )
    if improve is not None and not isinstance(improve, Mapping):
        raise InputError('improve maps each tag to its new sigma, like {"FI-101": "0.5%"}.')
    removed, improved = _names(remove, "remove"), dict(improve or {})
    if not (wanted or removed or improved):
        raise InputError("There is no change to try. Name sensors with --add, --remove or --improve.")
    settings: dict[str, Any] = {
        "add": wanted,
        "remove": removed,
        "improve": improved,
        "figures": _names(figures, "figures"),
    }
    study = _study(
        plant, (plant.spec.candidates if listed else {}) | new, None, settings["figures"], readings, solver
    )
    added = listed + [tag for line in new for tag in study.catalogue.lines[line]]
    return WhatIf(documents.comparison_document(study, compare(study, added, removed, improved), settings))


def _study(
    plant: Plant,
    candidates: Mapping[str, CandidateSpec],
    targets: Tables | None,
    figures: list[str],
    readings: Any,
    solver: str | PathLike[str],
) -> Study:
    wanted = _specs(TargetSpec, targets, plant.spec.targets, "target")
    settings = SolverSettings(fspath(solver))
    given = None if readings is None else snapshot_from(engine_of(plant, settings), readings)
    return study_of(plant, candidates, wanted, figures, given, settings)


def _specs(kind: type[Spec], given: Any, default: Mapping[str, Spec], noun: str) -> dict[str, Spec]:
    if given is None:
        return dict(default)
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f'Give each {noun} by name, with its keys, like {{"F2": {{"sigma": "1%"}}}}.')
    return {name: validate(kind, keys, f'{noun.capitalize()} "{name}"') for name, keys in given.items()}


def _names(given: Any, argument: str) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} is {given!r}. Give a name, or a list of names.")
    return names


def _amount(given: Any, subject: str) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 <= given < math.inf:
        raise InputError(f"{subject} is {given!r}. Give a number that is not negative.")
    return float(given)
