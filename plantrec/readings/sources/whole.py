"""A workbook or a Parquet file. It cannot be followed line by line, so it is read whole whenever it
changes."""

from __future__ import annotations

from plantrec.readings.history import read_history
from plantrec.readings.sources.file import FileSource
from plantrec.readings.sources.source import Batch, Position

SUFFIXES = (".xlsx", ".xlsm", ".parquet")


class WholeFileSource(FileSource):
    key = "whole file"

    def read(self, position: Position) -> Batch | None:
        with self._reachable():
            status = self._path.stat()
            version = [status.st_mtime_ns, status.st_size]
            if version == position.get("version"):
                return None
            history = read_history(self._path, self._wanted.tags, self._wanted.options, self._wanted.extra)
        # Rows with times all go to the monitor, which finds those that have been changed.
        new = history if history.seconds is not None else history.rows(slice(position.get("rows", 0), None))
        return Batch(new, {"version": version, "rows": len(history)})
