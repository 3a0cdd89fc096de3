"""The result of one reconciliation."""

from __future__ import annotations

import copy
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plantrec.reports import files, tables
from plantrec.reports.display import in_plant_units
from plantrec.reports.document import Document, add_simulation, document_of
from plantrec.reports.explanation import explanation_of, explanation_text
from plantrec.reports.text import text_report
from plantrec.studies.faults import Diagnosis

if TYPE_CHECKING:
    import pandas as pd

    from plantrec.studies.monte_carlo import Simulation


class Report:
    """Findings that print as text, and that `to_dict()` gives as the JSON of `--json`."""

    def __init__(self, document: Document, text: Callable[[bool], str]) -> None:
        self._document, self._text = document, text

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._document)

    def to_text(self, everything: bool = False) -> str:
        return self._text(everything)

    def __repr__(self) -> str:
        return self.to_text()


def frame(rows: tables.Rows, index: str | None = None, columns: Sequence[str] = ()) -> pd.DataFrame:
    """A table in which a column of absent numbers is still numeric."""
    import pandas as pd

    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=[index] if index else list(columns))
    table = table.astype(
        {name: float for name in table if name not in ("unit", "reason", "role") and table[name].isna().all()}
    )
    return table.set_index(index) if index else table


class Result:
    """What `reconcile` returns. It never changes: each table and dict that it hands out is a copy."""

    def __init__(
        self, diagnosis: Diagnosis, settings: Mapping[str, Any], simulation: Simulation | None = None
    ) -> None:
        self._diagnosis, self._settings, self._simulation = diagnosis, settings, simulation

    @property
    def objective(self) -> float:
        return self._diagnosis.solution.objective

    @property
    def redundancy(self) -> int:
        return self._diagnosis.solution.redundancy

    @property
    def passed(self) -> bool | None:
        """Whether the readings pass the global test; None if there is no redundancy to test."""
        return self._any["global_test"]["passed"]

    @property
    def warnings(self) -> list[str]:
        return list(self._any["warnings"])

    @property
    def suspects(self) -> list[dict[str, Any]]:
        return copy.deepcopy(self._any["suspects"])

    @property
    def variables(self) -> pd.DataFrame:
        return frame(tables.variable_rows(self._any), "variable")

    @property
    def sensors(self) -> pd.DataFrame:
        return frame(tables.sensor_rows(self._full), "tag")

    @property
    def contributions(self) -> pd.DataFrame:
        """A row for each variable and sensor with a share of 1 % or more."""
        return frame(tables.contribution_rows(self._full), columns=tables.CONTRIBUTION_COLUMNS)

    def covariance(self, names: Sequence[str]) -> pd.DataFrame:
        """Of variables and results, in their units; NaN for an unobservable one."""
        import pandas as pd

        solution = self._diagnosis.solution
        names = [names] if isinstance(names, str) else list(names)
        return pd.DataFrame(solution.covariance([solution.model.entry(name) for name in names]), names, names)

    def explain(self, name: str, min_share: float = 0.01) -> Report:
        """Heyen's report for a variable, a result or a sensor."""
        solution = self._diagnosis.solution
        shown = in_plant_units(self._any, solution.model.plant)
        return Report(
            explanation_of(solution, self._any, name, min_share),
            lambda _: explanation_text(explanation_of(solution, shown, name, min_share), shown),
        )

    def to_dict(self) -> dict[str, Any]:
        return json.loads(self.to_json())

    def to_json(self) -> str:
        return files.json_text(self._full)

    def to_text(self, everything: bool = False) -> str:
        return text_report(in_plant_units(self._any, self._diagnosis.solution.model.plant), everything)

    def to_html(self) -> str:
        """The report as one page that works offline."""
        from plantrec.reports.page import result_page

        return result_page(self._full, self._diagnosis)

    @files.together()
    def save(self, folder: str | PathLike[str]) -> None:
        """Write result.json, the CSV tables, report.html and report.xlsx."""
        from plantrec.reports.excel.workbook import write_workbook

        folder = Path(folder)
        paths = {folder / f"{name}.csv": rows for name, rows in tables.all_tables(self._full).items()}
        files.protect(paths, unless=folder / "result.json")
        files.write_text(folder / "result.json", self.to_json())
        for path, rows in paths.items():
            if rows or path.exists():  # a table of an earlier run must not pass for this one's
                files.write_csv(path, rows)
        files.write_text(folder / "report.html", self.to_html())
        write_workbook(folder / "report.xlsx", self._full, self._diagnosis)

    def store(self, url: str | PathLike[str], time: Any = None) -> None:
        """Keep the readings and results in a database, as the period at `time` (now, by default)."""
        from plantrec.api.store import store_diagnosis

        store_diagnosis(self._diagnosis, url, time)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        from plantrec.reports.page import notebook_summary

        return notebook_summary(self._any)

    @functools.cached_property
    def _full(self) -> Document:
        return self._document(full=True)

    @functools.cached_property
    def _any(self) -> Document:
        return self._full if "_full" in self.__dict__ else self._document(full=False)

    def _document(self, full: bool) -> Document:
        document = document_of(self._diagnosis, self._settings, full)
        if self._simulation is not None:
            add_simulation(document, self._simulation, self._diagnosis.solution)
        return document
