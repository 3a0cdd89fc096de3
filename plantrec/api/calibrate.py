"""Calibration errors and model parameters, from a history."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plantrec.api.result import Report, frame
from plantrec.models.case import Case, plant_of
from plantrec.readings.history import read_history
from plantrec.reports import files
from plantrec.reports.calibration.document import calibration_document, calibration_text, table_rows
from plantrec.studies.calibration import study
from plantrec.studies.calibration.unknowns import settings_of
from plantrec.studies.series.conditions import condition_columns

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = {
    "sensors": (),
    "combinations": ("kind", "combination", "value", "low", "high", "sigma", "unit", "significant"),
    "parameters": ("name", "value", "low", "high", "sigma", "start", "unit"),
}


class CalibrationResult(Report):
    """What `calibrate` returns. A figure that the history does not determine is NaN, and null in the JSON."""

    def __init__(self, found: study.Calibration) -> None:
        document = calibration_document(found)
        super().__init__(document, functools.partial(calibration_text, document))
        self._found = found

    @property
    def sensors(self) -> pd.DataFrame:
        return self._table("sensors", "tag")

    @property
    def combinations(self) -> pd.DataFrame:
        """Sums of offsets and ratios of slopes that are known although their parts are not."""
        return self._table("combinations", "combination")

    @property
    def parameters(self) -> pd.DataFrame:
        return self._table("parameters", "name")

    @property
    def warnings(self) -> list[str]:
        return list(self._document["warnings"])

    @files.together()
    def save(self, folder: str | PathLike[str]) -> None:
        """Write calibration.html, calibration.json, and a CSV file of each table."""
        from plantrec.reports.calibration.page import calibration_page

        folder = Path(folder)
        paths, marker = (
            {name: folder / f"calibration-{name}.csv" for name in _COLUMNS},
            folder / "calibration.json",
        )
        files.protect(paths.values(), unless=marker)
        files.write_text(marker, files.json_text(self._document))
        for name, rows in table_rows(self._document).items():
            files.write_csv(paths[name], rows, _COLUMNS[name])
        files.write_text(folder / "calibration.html", calibration_page(self._document, self._found))

    def _table(self, name: str, index: str) -> pd.DataFrame:
        return frame(table_rows(self._document)[name], index, _COLUMNS[name])

    def _repr_html_(self) -> str:
        from plantrec.reports.calibration.page import calibration_card

        return calibration_card(self._document)


def calibrate(
    case: Case,
    data: Any,
    *,
    suspects: Sequence[str] | None = None,
    parameters: Sequence[str] | None = None,
    terms: Sequence[str] | None = None,
    balances: Sequence[str] | None = None,
    method: str | None = None,
    noise: str | None = None,
    screen: bool | None = None,
    confidence: float | None = None,
    tolerance: float | None = None,
) -> CalibrationResult:
    """Fit reading = slope * true + offset for the suspected sensors, and parameters that the whole history shares.

    `data` is a table file or a DataFrame. The options override the keys of the case's [calibration]. With no
    `suspects`, they are found from the data; with an empty list, only the parameters are fitted.
    """
    plant = plant_of(case)
    settings = settings_of(
        plant, suspects=suspects, parameters=parameters, terms=terms, balances=balances, method=method, noise=noise,
        screen=screen, confidence=confidence, tolerance=tolerance,
    )  # fmt: skip
    history = read_history(data, plant.tags, plant.spec.tables, condition_columns(plant))
    return CalibrationResult(study.calibrate(plant, history, settings))
