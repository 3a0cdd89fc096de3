"""The long tables of a series. They wait on disk, so that memory does not grow with the history."""

from __future__ import annotations

import codecs
import contextlib
import csv
import dataclasses
import io
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute
from pyarrow import csv as arrow_csv

from plantrec.errors import InputError, listing
from plantrec.reports.files import inert
from plantrec.studies.series.conditions import WORDS
from plantrec.studies.series.outcomes import SOLVED, STATUSES, Outcomes
from plantrec.studies.series.run import Run, Step
from plantrec.studies.series.totals import Total
from plantrec.studies.series.verdicts import leading, p_values

BY_PERIOD = ("reconciled", "sigma", "z", "status")
NAMES = (*BY_PERIOD, "totals", "dropped")
TOTALS = ["window", "start", "variable", "total", "total_sigma", "total_unit", "mean", "mean_sigma", "unit"]
TOTALS += ["coverage", "periods"]
ROWS_A_WRITE = 1024
_FORMULA = r"^( *[=+\-@\t\r])"
_NUMBER = r"^[-+]?[0-9.]+(e[-+]?[0-9]+)?$"


class Tables:
    """Add each step of a run inside a `with` block. After it, read or write the tables as often as wanted."""

    def __init__(self, run: Run) -> None:
        self._run, model = run, run.engine.model
        self._plant, self._handles = model.plant, run.settings.method != "report"
        names = [model.names[i] for i in model.visible]
        self.headers = {
            "reconciled": ["time", *names],
            "sigma": ["time", *names],
            "z": ["time", *model.plant.tags],
            "status": [],
            "totals": TOTALS,
            "dropped": ["time", "tag", "value", "reason"],
        }
        self._trusted = np.array([sensor.trusted for sensor in model.plant.sensors], dtype=bool)
        self._ascii = {name: all(map(str.isascii, header)) for name, header in self.headers.items()}
        self._windows: Counter[str] = Counter()
        self._writers: dict[str, Any] = {}
        self._files = contextlib.ExitStack()
        with _disk():
            self._folder = tempfile.mkdtemp(prefix="plantrec-")
        self._remove = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)

    def add(self, step: Step) -> None:
        if (out := step.outcomes) is not None:
            history = out.block.history
            times = pa.array(history.labels(), pa.string())
            # A row's figures are kept as one list, because a batch pays for each column that it has.
            for name, figures in (("reconciled", out.values), ("sigma", out.sigmas), ("z", out.z)):
                ends = np.arange(len(out) + 1) * figures.shape[1]
                self._append(name, [times, pa.LargeListArray.from_arrays(ends, figures.ravel())])
            status = self._status(out)
            self.headers["status"] = ["time", *(name for name, _ in status)]
            self._append("status", [times, *(column for _, column in status)])
            self._append("times", [pa.array(history.times)])
            self._like = history.rows(np.arange(0))
        for total in step.totals:
            self._windows[total.kind] += 1
            self._append("totals", self._totals(total))
        if step.dropped:
            self._append("dropped", [pa.array(column) for column in zip(*step.dropped, strict=True)])

    def __enter__(self) -> Tables:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            with _disk():
                self._files.close()
        finally:
            if failure is not None:
                self._remove()

    def frame(self, name: str) -> Any:
        """As a pandas table. Those with a row a period are indexed by time."""
        import pandas as pd

        header, batches = self.headers[name], list(self._batches(name))
        if not batches:
            return pd.DataFrame(columns=header)
        table = pa.Table.from_batches(batches)
        if name not in BY_PERIOD:
            return table.to_pandas().set_axis(header, axis=1)
        times = pa.Table.from_batches(self._batches("times")).column(0).to_numpy()
        index = dataclasses.replace(self._like, times=times).index().rename("time")
        if name != "status":
            return pd.DataFrame(_figures(table), index, header[1:], copy=True)
        kinds = {pa.bool_(): pd.BooleanDtype(), pa.int64(): pd.Int64Dtype()}
        frame = table.remove_column(0).to_pandas(types_mapper=kinds.get)
        return frame.set_axis(header[1:], axis=1).set_axis(index)

    def windows(self, most: int) -> list[dict[str, Any]]:
        """The rows of the days' totals, or else of the months', whichever are no more than `most`."""
        for kind in ("day", "month"):
            if self._windows[kind] > 1 and self._windows[kind] * self._run.totalled.entries.size <= most:
                rows = (
                    row
                    for batch in self._batches("totals")
                    for row in batch.rename_columns(TOTALS).to_pylist()
                )
                return [row for row in rows if row["window"] == kind]
        return []

    def write_csv(self, name: str, path: Path) -> None:
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(map(inert, self.headers[name]))
        options = arrow_csv.WriteOptions(include_header=False)
        with path.open("wb") as file:
            plain = self._ascii[name] and header.getvalue().isascii()
            file.write(codecs.BOM_UTF8 * (not plain) + header.getvalue().encode())  # Excel needs the mark
            for table in self._gathered(name):
                columns = table.columns
                if name in BY_PERIOD and name != "status":
                    columns = [columns[0], *map(_floats, _figures(table).T)]
                columns = [_inert(column) if column.type == pa.string() else column for column in columns]
                arrow_csv.write_csv(pa.table(columns, list(map(str, range(len(columns))))), file, options)

    def _status(self, out: Outcomes) -> list[tuple[str, Any]]:
        settings, tags, history = self._run.settings, self._plant.tags, out.block.history
        solved, p = out.status == SOLVED, p_values(out.objective, out.redundancy)
        suspects = leading(out.scores, out.limits, self._trusted)
        z = np.where(suspects.any(axis=1), out.scores[np.arange(len(out)), suspects.argmax(axis=1)], np.nan)
        messages: list[str | None] = [None] * len(out)
        for row, texts in out.messages.items():
            messages[row] = " ".join(texts)
        columns = [
            ("status", pa.array([status.value for status in STATUSES]).take(out.status)),
            ("objective", _floats(out.objective)),
            ("redundancy", _counts(out.redundancy, solved)),
            ("p_value", _floats(p)),
            ("passed", pa.array(p >= 1 - settings.confidence, mask=np.isnan(p))),
            ("suspect", _named(suspects, tags, "or")),
            ("z", _floats(z)),
        ]
        if self._handles:
            columns += [
                ("handled", _named(out.handled, tags, "and")),
                ("objective_before", _floats(out.first_objective)),
            ]
        return [
            *columns,
            ("missing", pa.array(np.isnan(history.values).sum(axis=1, dtype=np.int64))),
            ("unobservable", _counts(np.isnan(out.values).sum(axis=1), solved)),
            ("at_bound", _counts(out.at_bound, solved)),
            (
                "steady",
                pa.array(
                    ~out.block.unsteady.any(axis=1), mask=np.full(len(out), not self._run.tests_steadiness)
                ),
            ),
            ("message", pa.array(messages, pa.string())),
            *(
                (f"condition.{name}", pa.array(WORDS).take(states))
                for name, states in zip(self._plant.spec.conditions, out.block.conditions.T, strict=True)
            ),
        ]

    def _totals(self, total: Total) -> list[Any]:
        model, totalled = self._run.engine.model, self._run.totalled
        count = totalled.entries.size
        return [
            pa.array([total.kind] * count, pa.string()),
            pa.array([None if total.kind == "all" else total.name] * count, pa.string()),
            pa.array([model.names[i] for i in totalled.entries], pa.string()),
            *map(_floats, (total.totals, total.total_sigmas)),
            pa.array(totalled.units, pa.string()),
            *map(_floats, (total.means, total.mean_sigmas)),
            pa.array([model.units[i] for i in totalled.entries], pa.string()),
            _floats(total.coverage),
            pa.array(total.periods.astype(np.int64)),
        ]

    def _append(self, name: str, columns: list[Any]) -> None:
        batch = pa.record_batch(columns, list(map(str, range(len(columns)))))
        for column in columns:
            if column.type == pa.string() and compute.all(compute.string_is_ascii(column)).as_py() is False:
                self._ascii[name] = False
        with _disk():
            if name not in self._writers:
                file = self._files.enter_context(pa.OSFile(self._path(name), "wb"))
                self._writers[name] = self._files.enter_context(pa.ipc.new_stream(file, batch.schema))
            self._writers[name].write_batch(batch)

    def _batches(self, name: str) -> Iterator[Any]:
        if name in self._writers:
            with pa.OSFile(self._path(name)) as file:
                yield from pa.ipc.open_stream(file)

    def _gathered(self, name: str) -> Iterator[Any]:
        """Small batches joined into tables that are worth a write."""
        batches, rows, size = [], 0, 0
        for batch in self._batches(name):
            batches.append(batch)
            rows, size = rows + batch.num_rows, size + batch.nbytes
            if rows >= ROWS_A_WRITE or size > 20e6:
                yield pa.Table.from_batches(batches)
                batches, rows, size = [], 0, 0
        if rows:
            yield pa.Table.from_batches(batches)

    def _path(self, name: str) -> str:
        return str(Path(self._folder) / name)


@contextlib.contextmanager
def _disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot keep the results in the folder for temporary files: {error}. Free some space there, "
            "or set TMPDIR to another folder."
        ) from None


def _figures(table: Any) -> np.ndarray:
    flat = compute.list_flatten(table.column(1)).to_numpy()
    return flat.reshape(table.num_rows, flat.size // table.num_rows)


def _floats(values: np.ndarray) -> Any:
    return pa.array(np.ascontiguousarray(values), pa.float64(), from_pandas=True)


def _counts(values: np.ndarray, known: np.ndarray) -> Any:
    return pa.array(np.nan_to_num(values).astype(np.int64), mask=~known)


def _named(marks: np.ndarray, tags: Sequence[str], word: str) -> Any:
    """The marked tags of each row, as a phrase."""
    texts: list[str | None] = [None] * len(marks)
    phrases: dict[bytes, str] = {}
    for row in np.flatnonzero(marks.any(axis=1)).tolist():
        if (key := marks[row].tobytes()) not in phrases:
            phrases[key] = listing(
                (tags[i] for i in np.flatnonzero(marks[row]).tolist()), word, most=len(tags)
            )
        texts[row] = phrases[key]
    return pa.array(texts, pa.string())


def _inert(column: Any) -> Any:
    """`files.inert` for a whole column. A period may be numbered -5, and stays so."""
    guarded = compute.replace_substring_regex(column, _FORMULA, r"'\1")
    return compute.if_else(compute.match_substring_regex(column, _NUMBER), column, guarded)
