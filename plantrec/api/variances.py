"""Sensors' sigmas, estimated from repeated readings."""

from __future__ import annotations

import functools
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plantrec.api.result import Report, frame
from plantrec.errors import InputError
from plantrec.models.case import Case, plant_of
from plantrec.models.schema import validate
from plantrec.readings.history import read_history
from plantrec.reports import files
from plantrec.reports.variances.document import instrument_rows, variances_document, variances_text
from plantrec.solver.engine import engine_of
from plantrec.studies.series.conditions import condition_columns
from plantrec.studies.variances import POINT_COLUMNS, Variances, VarianceSettings, estimate_variances

if TYPE_CHECKING:
    import pandas as pd


class VarianceResult(Report):
    """What `variances` returns."""

    def __init__(self, found: Variances) -> None:
        document = variances_document(found)
        super().__init__(document, functools.partial(variances_text, document))
        self._found = found

    @property
    def sensors(self) -> pd.DataFrame:
        return frame(self._rows(), "tag")

    @property
    def points(self) -> pd.DataFrame:
        """The reconciled readings: a row for each operating point, a column for each tag."""
        points = self._document["points"]
        table = frame([point["reconciled"] for point in points.values()])
        return table.set_axis(list(points)).rename_axis("point")

    @property
    def warnings(self) -> list[str]:
        return list(self._document["warnings"])

    @files.together()
    def save(self, folder: str | PathLike[str]) -> None:
        """Write variances.html, .json and .csv, and the instrument list estimated-sensors.csv."""
        from plantrec.reports.variances.page import variances_page

        folder = Path(folder)
        table, instruments = folder / "variances.csv", folder / "estimated-sensors.csv"
        files.protect([table, instruments], unless=folder / "variances.json")
        files.write_text(folder / "variances.json", files.json_text(self._document))
        files.write_csv(table, self._rows())
        files.write_csv(instruments, instrument_rows(self._found))
        files.write_text(folder / "variances.html", variances_page(self._document, self._found))

    def _rows(self) -> list[dict[str, Any]]:
        return [{"tag": tag, **sensor} for tag, sensor in self._document["sensors"].items()]

    def _repr_html_(self) -> str:
        from plantrec.reports.variances.page import variances_card

        return variances_card(self._document)


def variances(
    case: Case,
    data: Any,
    *,
    points: str | None = None,
    window: int | None = None,
    floor: float = 0.01,
    method: str = "ml",
    confidence: float = 0.95,
) -> VarianceResult:
    """Estimate each sensor's sigma from a table file or DataFrame with a row for each repeat.

    All rows are of one operating point, unless a column names the points (`points`; by default one headed "point")
    or `window` cuts the rows into points of that many. No sigma falls below `floor` times the stated one. `method`
    is "ml", Ragot's maximum likelihood, or "reml", which does not run low with few repeats.
    """
    plant = plant_of(case)
    given = {"points": points, "window": window, "floor": floor, "method": method, "confidence": confidence}
    settings = validate(VarianceSettings, given, "variances")
    if points in plant.positions:
        raise InputError(
            f'"{points}" is a sensor, so it cannot name the operating points. Add a column for them.'
        )
    columns = [name for name in ([points] if points else POINT_COLUMNS) if name not in plant.positions]
    history = read_history(data, plant.tags, plant.spec.tables, [*columns, *condition_columns(plant)])
    return VarianceResult(estimate_variances(engine_of(plant), history, settings))
