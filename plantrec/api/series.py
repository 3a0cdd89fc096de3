"""A history, reconciled period by period."""

from __future__ import annotations

import contextlib
import copy
import os
import tempfile
from collections.abc import Callable, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plantrec.api.result import frame
from plantrec.errors import InputError
from plantrec.models.case import Case, plant_of
from plantrec.readings.history import stream_history
from plantrec.reports import files
from plantrec.reports.document import provenance
from plantrec.reports.series.document import Document, ranking_rows, series_document, totals_document
from plantrec.reports.series.tables import NAMES, Tables
from plantrec.reports.series.text import series_text, warnings
from plantrec.solver.compiled import CompiledModel
from plantrec.solver.engine import SolverSettings, engine_of
from plantrec.studies.faults import settings_of
from plantrec.studies.series.conditions import condition_columns
from plantrec.studies.series.run import Run
from plantrec.studies.series.summary import Findings
from plantrec.studies.workers import check_workers

if TYPE_CHECKING:
    import pandas as pd


def series(
    case: Case,
    data: Any,
    gross_errors: str | Mapping[str, Any] | None = None,
    *,
    confidence: float | None = None,
    threshold: float | None = None,
    out: str | PathLike[str] | None = None,
    store: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[float], None] | None = None,
    solver: str | PathLike[str] = "embedded",
    time_limit: float = 300.0,
) -> SeriesResult:
    """Reconcile each period of a history. A period that has no solution is marked, and the run goes on.

    `data` is a table file or a DataFrame, wide or long. With `out`, the result is saved to that folder, which
    is checked before the work starts. `workers` uses local processes, and `scheduler` (an address or a
    client) a Dask cluster; neither changes the results. `store` is a database to keep every period in, as for
    `monitor`. `progress` is called with the share that is done.
    """
    plant = plant_of(case)
    check_workers(workers, scheduler)
    engine = engine_of(plant, SolverSettings(fspath(solver), time_limit))
    settings = settings_of(plant, gross_errors, confidence=confidence, threshold=threshold)
    if not plant.sensors:
        raise InputError(f"{plant.source.place}: the case has no sensors. Add [sensors].")
    if out is not None:
        _check_folder(Path(out), data)
    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(
            stream_history(data, plant.tags, plant.spec.tables, condition_columns(plant))
        )
        if store is None:
            run, recorder = Run(engine, settings, stream), None
        else:
            from plantrec.api.store import record_of, recording

            run = Run(engine, settings, stream, record_of)
            recorder = stack.enter_context(recording(plant, store, settings, engine.solver))
        tables = stack.enter_context(Tables(run))
        for step in stack.enter_context(contextlib.closing(run.steps(workers, scheduler))):
            tables.add(step)
            if recorder is not None:
                for period in step.outcomes.records if step.outcomes else ():
                    recorder.add(period)
                recorder.add_dropped(step.dropped)
            if progress is not None:
                progress(step.done)
    run.warnings += recorder.warnings() if recorder else []
    findings, totals = run.findings(), totals_document(engine.model, run.totalled, step.totals[-1])
    document = series_document(engine.model, findings, settings, totals, run.dropped, run.warnings)
    record = {"gross_errors": settings.model_dump(mode="json"), "time_limit": time_limit}
    document["provenance"] = provenance(engine, record, run.digest)
    result = SeriesResult(engine.model, findings, document, tables)
    if out is not None:
        result.save(out)
    return result


class SeriesResult:
    """What `series` returns. The long tables wait in temporary files, and are read when asked for."""

    def __init__(self, model: CompiledModel, findings: Findings, document: Document, tables: Tables) -> None:
        self._model, self._findings, self._document, self._tables = model, findings, document, tables

    @property
    def passed(self) -> bool | None:
        """Whether chance explains how many periods fail the global test; None if none was tested."""
        return self._findings.fits

    @property
    def warnings(self) -> list[str]:
        return warnings(self._document)

    @property
    def reconciled(self) -> pd.DataFrame:
        """A row a period, a column a variable; NaN where it is unobservable, or the period is not solved."""
        return self._tables.frame("reconciled")

    @property
    def sigma(self) -> pd.DataFrame:
        return self._tables.frame("sigma")

    @property
    def z(self) -> pd.DataFrame:
        """A row a period, a column a sensor, before any gross-error handling."""
        return self._tables.frame("z")

    @property
    def status(self) -> pd.DataFrame:
        return self._tables.frame("status")

    @property
    def totals(self) -> pd.DataFrame:
        """A row for each variable and each window: every day, every month, and all the history."""
        return self._tables.frame("totals")

    @property
    def ranking(self) -> pd.DataFrame:
        """The sensors, in order of persistent bias."""
        return frame(ranking_rows(self._document), "tag")

    @property
    def dropped(self) -> pd.DataFrame:
        """Each reading that a filter took out."""
        return self._tables.frame("dropped")

    def to_dict(self) -> dict[str, Any]:
        """The summary. The periods themselves are in the tables."""
        return copy.deepcopy(self._document)

    def to_text(self, everything: bool = False) -> str:
        return series_text(self._document, everything)

    def to_html(self) -> str:
        """The report as one page that works offline."""
        from plantrec.reports.series.page import WINDOW_ROWS, series_page

        return series_page(self._model, self._findings, self._document, self._tables.windows(WINDOW_ROWS))

    @files.together()
    def save(self, folder: str | PathLike[str]) -> None:
        """Write the tables as CSV, series.json and report.html. No file is replaced until all are written."""
        folder = Path(folder)
        _check_folder(folder)
        for name in NAMES:
            with files.atomic(folder / f"{name}.csv") as temporary:
                self._tables.write_csv(name, temporary)
        files.write_csv(folder / "ranking.csv", ranking_rows(self._document))
        files.write_text(folder / "series.json", files.json_text(self._document))
        files.write_text(folder / "report.html", self.to_html())

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        from plantrec.reports.series.page import series_card

        return series_card(self._document)


def _check_folder(folder: Path, data: Any = None) -> None:
    """Hours of work must not end at a folder that cannot be written, or replace their own readings."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from None
    tables = [folder / f"{name}.csv" for name in (*NAMES, "ranking")]
    files.protect(tables, unless=folder / "series.json")
    if isinstance(data, str | PathLike) and Path(data).resolve() in [path.resolve() for path in tables]:
        raise InputError(f"The results would replace the readings, {data}. Choose another folder.")
