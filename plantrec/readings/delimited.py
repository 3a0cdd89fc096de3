"""Text tables: CSV, TSV and their relatives."""

from __future__ import annotations

import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from plantrec.errors import InputError
from plantrec.readings.cells import Cell, Row, clean
from plantrec.readings.notes import Notes
from plantrec.readings.options import TableOptions, option
from plantrec.readings.table import MAX_COLUMNS, Block, Recognise, Table, block_of, head_of, is_blank
from plantrec.readings.text import CODE_PAGES, MEGABYTE, Encoding, detect_encoding, first_bytes, unix_lines

PIECE_BYTES = 2 * MEGABYTE
MAX_LINE = 16 * MEGABYTE
# In order of trust: a comma also turns up inside numbers, and a space inside anything.
_DELIMITERS = "\t;|, "
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_BINARY = re.compile(r"[\x01-\x08\x0e-\x19]")


class DelimitedTable(Table):
    line_word = "line"
    growing = False  # then a last line without a line end is still being written
    delimiter: str

    def __init__(self, path: Path, options: TableOptions, recognise: Recognise, notes: Notes) -> None:
        self.path, self.name, self.notes = path, path.name, notes
        data = first_bytes(path, PIECE_BYTES)
        self.encoding = detect_encoding(data, options.encoding)
        text = self._sample(data, self.encoding)
        if len(_BINARY.findall(text[:4000])) > 2 + len(text[:4000]) // 100:
            raise InputError(f"{self.name} is not a table. Save it as CSV, xlsx or Parquet.")
        if re.match(r"\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*\")", text[:200], re.IGNORECASE):
            raise InputError(f"{self.name} holds HTML, XML or JSON. Save it as CSV, xlsx or Parquet.")
        declared = _SEP_LINE.match(text)
        self._first_line = 2 if declared else 1
        if declared and declared[1].isascii() and declared[1] not in '"\0':
            self.delimiter = declared[1]
        elif options.delimiter and options.delimiter in text:
            self.delimiter = options.delimiter
        else:
            self.delimiter = max(_DELIMITERS, key=lambda mark: self._merit(text, mark, recognise))
        if self.encoding.name == "cp1252" and not options.encoding:
            self._choose_code_page(data, recognise)

    @staticmethod
    def _sample(data: bytes, encoding: Encoding) -> str:
        text = unix_lines(encoding.decode(data))
        end = text.find("\n", 60_000)
        return text if end < 0 else text[:end]

    def _trial(self, text: str, delimiter: str) -> list[Row]:
        def sound_rows() -> Iterator[Row]:
            with contextlib.suppress(InputError):
                yield from self.parse(text, 1, delimiter)

        return head_of(sound_rows())

    def _merit(self, text: str, delimiter: str, recognise: Recognise) -> tuple[int, int]:
        if delimiter not in text and delimiter != "\t":
            return -1, 0
        if delimiter == " " and re.search(r"[\t;|]|\D,|,\D", text):
            return -1, 0
        rows = self._trial(text, delimiter)
        known = recognise(rows)
        widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
        return known, 0 if known or delimiter == " " else max(widths.values(), default=0)

    def _choose_code_page(self, data: bytes, recognise: Recognise) -> None:
        """Take the code page in which the most names are the expected ones."""

        def merit(page: str) -> int:
            return recognise(self._trial(self._sample(data, Encoding(page)), self.delimiter))

        best = max(CODE_PAGES, key=merit)
        if best != "cp1252":
            self.encoding = Encoding(best)

    def doubt(self) -> str | None:
        """What to tell the user if the code page is only a guess."""
        if self.encoding.doubt is None:
            return None
        return (
            f"{self.place(self.encoding.doubt)}: the text is in a code page that the file does not name. "
            f"Save it as UTF-8, or name the code page with {option('encoding', 'cp1251')}."
        )

    def pieces(self) -> Iterator[tuple[int, str]]:
        """The text in pieces of whole rows, each with the number of its first line."""
        decoder = io.IncrementalNewlineDecoder(self.encoding.decoder(), translate=True)
        line, rest = 1, ""
        with self.path.open("rb") as file:
            file.seek(self.encoding.mark)
            while data := file.read(PIECE_BYTES):
                text = rest + decoder.decode(data)
                end = self.end_of_rows(text)
                rest = text[end:]
                if end:
                    yield line, text[:end]
                    line += text.count("\n", 0, end)
                if len(rest) > MAX_LINE:
                    raise InputError(
                        f"{self.place(line)} is longer than the limit of {MAX_LINE // MEGABYTE} MB for a row."
                    )
        rest += decoder.decode(b"", final=True)
        if rest := rest[: rest.rfind("\n") + 1] if self.growing else rest:
            yield line, rest

    def end_of_rows(self, text: str) -> int:
        """Where the last whole row ends: at a line end that is not inside quotes."""
        end = text.rfind("\n") + 1
        if '"' in text and text.count('"', 0, end) % 2:
            opening = text.rfind('"', 0, end)
            if text[opening - 1 : opening] in ("", "\n", self.delimiter) and end - opening < 100_000:
                return text.rfind("\n", 0, opening) + 1
        return end

    def parse(self, text: str, line: int, delimiter: str | None = None) -> Iterator[Row]:
        """The rows in a piece of text that begins at `line`."""
        delimiter = delimiter or self.delimiter
        source = io.StringIO(text.replace("\0", ""))
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
        number = line
        try:
            for fields in reader:
                if len(fields) > MAX_COLUMNS:
                    raise InputError(
                        f"{self.place(number)} has more than the limit of {MAX_COLUMNS:,} cells."
                    )
                last = line + reader.line_num - 1
                if last > number and any(_swallows_rows(field, delimiter, len(fields)) for field in fields):
                    raise csv.Error
                cells: list[Cell] = [clean(field) for field in fields]
                row = Row(number, cells)
                if number >= self._first_line and not is_blank(row) and not _is_comment(str(cells[0])):
                    yield row
                number = last + 1
        except csv.Error:
            raise InputError(
                f'{self.place(number)}: a quote (") is opened and not closed, or a cell is longer than '
                f"{csv.field_size_limit():,} characters."
            ) from None

    def rows(self) -> Iterator[Row]:
        for line, text in self.pieces():
            yield from self.parse(text, line)

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        for line, text in self.pieces():
            yield from self.blocks_in(text, line, start, width, columns)

    def blocks_in(
        self, text: str, line: int, start: int, width: int, columns: Sequence[int]
    ) -> Iterator[Block]:
        """The rows from line `start` on, in a piece of text that begins at `line`."""
        if line < start:
            text, line = "".join(text.split("\n", start - line)[start - line :]), start
        if text:
            block = self._quick_block(text, line, width, columns)
            yield block or self._careful_block(text, line, width, columns)

    def _careful_block(self, text: str, line: int, width: int, columns: Sequence[int]) -> Block:
        rows = [self.fitted(row, width) for row in self.parse(text, line)]
        for row in rows:
            if 1 < len(row.cells) <= max(columns):
                self.notes.add(
                    f"{self.place(row.line)} has only {len(row.cells)} of {width} cells; "
                    "the last ones count as empty.",
                    "short line",
                )
        return block_of(rows, columns)

    def _quick_block(self, text: str, line: int, width: int, columns: Sequence[int]) -> Block | None:
        """Split regular rows with Arrow. None if any row needs care."""
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        mark = self.delimiter
        if mark == " " or ('"' in text and f'{mark} "' in text) or _has_comment(text):
            return None
        first = next(self.parse(text[: text.find("\n") + 1], line), None) if '"' not in text[:2] else None
        count = max(width, len(first.cells)) if first else width
        names = [str(column) for column in range(count)]
        wanted = [names[column] for column in sorted({*columns, *range(width, count)})]
        data = text.encode("utf-8", "replace")
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(data),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                arrow_csv.ParseOptions(delimiter=mark, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.string()),
                    include_columns=wanted,
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        rows = text.count("\n") + (not text.endswith("\n"))
        if table.num_rows != rows or any(table[name].null_count < rows for name in names[width:]):
            return None
        return Block(range(line, line + rows), {at: table[names[at]].combine_chunks() for at in columns})


def _is_comment(cell: str) -> bool:
    return cell.startswith(("# ", "##", "```")) and not cell.startswith("###")


def _has_comment(text: str) -> bool:
    return ("#" in text and (text[0] == "#" or "\n#" in text)) or "`" in text


def _swallows_rows(field: str, delimiter: str, width: int) -> bool:
    """Whether a quoted text of several lines is really rows that a stray quote has run together."""
    later = field.split("\n")[1:]
    full = sum(part.count(delimiter) >= max(width - 1, 1) for part in later)
    return delimiter != " " and full > 0 and any(map(str.isdigit, later[0]))
