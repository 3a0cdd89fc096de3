"""Tables whose columns have types: Parquet files and pandas data frames."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from plantrec.errors import InputError
from plantrec.readings.cells import Cell, Row, as_cell
from plantrec.readings.notes import Notes
from plantrec.readings.table import BLOCK_CELLS, Block, Table, is_blank
from plantrec.readings.text import MEGABYTE

MAX_ROW_GROUP_BYTES = 4096 * MEGABYTE
MAX_ROWS = 500_000_000


class TypedTable(Table):
    """Row 0 holds the names of the columns."""

    headings: list[Cell]

    @abstractmethod
    def batches(self, size: int, columns: Sequence[int]) -> Iterator[list[Any]]:
        """The columns, `size` rows at a time."""

    def rows(self) -> Iterator[Row]:
        yield Row(0, self.headings)
        line = 0
        for batch in self.batches(200, range(len(self.headings))):
            for values in zip(*map(self._listed, batch), strict=True):
                line += 1
                if not is_blank(row := Row(line, [as_cell(value) for value in values])):
                    yield row

    def _listed(self, column: Any) -> list[Any]:
        try:
            return column if isinstance(column, list) else column.to_pylist()
        except (ValueError, OverflowError, pa.ArrowException) as error:
            raise InputError(f"{self.name} has a column that cannot be read: {error}") from None

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        line = 1
        for batch in self.batches(max(1, BLOCK_CELLS // len(columns)), columns):
            skip, end = max(start - line, 0), line + len(batch[0])
            kept = {column: cells[skip:] for column, cells in zip(columns, batch, strict=True)}
            yield Block(range(line + skip, end), kept)
            line = end


class ParquetTable(TypedTable):
    def __init__(self, path: Path, notes: Notes) -> None:
        from pyarrow import parquet

        self.path, self.name, self.notes = path, path.name, notes
        try:
            with parquet.ParquetFile(path) as file:
                self._names = file.schema_arrow.names
                rows = file.metadata.num_rows
                groups = map(file.metadata.row_group, range(file.num_row_groups))
                largest = max((group.total_byte_size for group in groups), default=0)
        except (OSError, ValueError, pa.ArrowException):
            raise self._damaged() from None
        if rows > MAX_ROWS:
            raise InputError(f"{self.name} has {rows:,} rows, over the limit of {MAX_ROWS:,}. Split it.")
        if largest > MAX_ROW_GROUP_BYTES:
            raise InputError(
                f"{self.name} has a row group of {largest // MEGABYTE:,} MB, over the limit of "
                f"{MAX_ROW_GROUP_BYTES // MEGABYTE:,} MB. Write it with smaller row groups."
            )
        # pandas stores an index without a name last, under a name of its own.
        self._order = sorted(
            range(len(self._names)), key=lambda at: not self._names[at].startswith("__index")
        )
        names = [self._names[at] for at in self._order]
        self.headings = ["" if name.startswith("__index") else as_cell(name) for name in names]

    def _damaged(self) -> InputError:
        return InputError(f"{self.name} is damaged, or is not a Parquet file. Export it again.")

    def batches(self, size: int, columns: Sequence[int]) -> Iterator[list[Any]]:
        from pyarrow import parquet

        try:
            with parquet.ParquetFile(self.path, buffer_size=MEGABYTE // 8, pre_buffer=False) as file:
                for batch in file.iter_batches(size, use_threads=False):
                    yield [batch.column(self._order[column]) for column in columns]
        except (OSError, ValueError, pa.ArrowException):
            raise self._damaged() from None


class FrameTable(TypedTable):
    def __init__(self, frame: Any, notes: Notes) -> None:
        self.name, self.notes = "the data frame", notes
        index = frame.index
        counter = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
        levels = [] if counter else [index.get_level_values(level) for level in range(index.nlevels)]
        self._columns = [level.to_series() for level in levels]
        self._columns += [frame.iloc[:, column] for column in range(frame.shape[1])]
        names = [level.name or ("time" if level.dtype.kind == "m" else "") for level in levels]
        self.headings = [as_cell(name) for name in [*names, *frame.columns]]
        self._length = len(frame)

    def batches(self, size: int, columns: Sequence[int]) -> Iterator[list[Any]]:
        for start in range(0, self._length, size):
            yield [_as_column(self._columns[column].iloc[start : start + size]) for column in columns]


def _as_column(series: Any) -> Any:
    if series.dtype.kind == "m":
        series = series.dt.total_seconds()
    elif str(series.dtype).startswith("period"):
        series = series.dt.start_time
    if series.dtype.kind in "fiuM" or str(series.dtype).startswith("str"):
        array = pa.array(series, from_pandas=True)
        return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return [as_cell(value) for value in series]
