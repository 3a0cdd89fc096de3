"""A text table that another program keeps adding lines to."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from plantrec.errors import InputError
from plantrec.readings.delimited import MAX_LINE, PIECE_BYTES, DelimitedTable
from plantrec.readings.history import HistoryStream, open_history
from plantrec.readings.options import TableOptions
from plantrec.readings.parsing import HistoryParser
from plantrec.readings.periods import History
from plantrec.readings.table import Block
from plantrec.readings.text import detect_encoding, first_bytes, unix_lines

STATE_FORMAT = 1
_LINE_OF_READINGS = re.compile(r"\n.*(?<![\w-])-?\d.*\n")


class GrowingTable:
    """Reads the complete lines that were added since the last read, in the dialect of the file's start.

    `state()` can be stored as JSON and given to a later instance, which goes on from the same line. A file
    that was replaced or cut short is read again from its start, so the caller skips the times that it has.
    In a long table, the newest time may get more tags in the next read.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        tags: Iterable[str],
        options: TableOptions | None = None,
        extra: Iterable[str] = (),
        state: dict[str, Any] | None = None,
    ) -> None:
        self.path, self._tags, self._options, self._extra = Path(path), tuple(tags), options, tuple(extra)
        self._start_again()
        if state and state.get("format") == STATE_FORMAT:
            self._state = dict(state)

    def _start_again(self) -> None:
        self._parser: HistoryParser | None = None
        self._said: set[str] = set()
        self._state = {"format": STATE_FORMAT, "offset": 0, "line": 1, "rows": 0, "digest": "", "passes": {}}

    def state(self) -> dict[str, Any]:
        return dict(self._state)

    def read(self) -> History | None:
        """The next periods, a few megabytes at most; None when there is no complete new line.

        Each warning is given once. A line that has too many cells is left out with a warning.
        """
        while True:
            before = self._state["offset"]
            history = self._read_piece()
            if history is not None or self._state["offset"] == before:
                return history

    def _read_piece(self) -> History | None:
        start = first_bytes(self.path, 4 if self._parser else 40_000)
        with self.path.open("rb") as file:
            if self._state["offset"] and self._digest(file, self._state["offset"]) != self._state["digest"]:
                self._start_again()
                start = first_bytes(self.path, 40_000)
            parser = self._parser or self._open(start)
            if parser is None:
                return None
            table = parser.table
            assert isinstance(table, DelimitedTable)
            offset = file.seek(max(self._state["offset"], table.encoding.mark))
            data = _whole_lines(file, table)
            digest = self._digest(file, offset + len(data))
        text, line = unix_lines(table.encoding.decoder().decode(data, final=True)), self._state["line"]
        if line + text.count("\n") <= max(line, parser.layout.start):
            return None
        if self._parser:
            parser.notes.clear()
        with HistoryStream(parser, self._blocks(parser, table, text, line)) as stream:
            history = stream.whole()
        self._parser = parser
        self._state.update(offset=offset + len(data), line=line + text.count("\n"), digest=digest)
        self._state.update(rows=parser.rows_timed)
        if parser.times and parser.times.clock:
            self._state["passes"] = {key: list(seen) for key, seen in parser.times.clock.passes.items()}
        warnings = tuple(warning for warning in history.warnings if warning not in self._said)
        self._said = set(history.warnings)
        return replace(history, warnings=warnings) if len(history) or warnings else None

    def _open(self, start: bytes) -> HistoryParser | None:
        """The parser, once the file has a header and a whole line of readings."""
        text = unix_lines(detect_encoding(start).decode(start))
        if len(text) < 10_000 and "\0" not in text and not _LINE_OF_READINGS.search(text):
            return None
        parser = open_history(self.path, self._tags, self._options, self._extra, growing=True)
        parser.rows_timed = self._state["rows"]
        if parser.times and parser.times.clock:
            parser.times.clock.passes = {key: list(seen) for key, seen in self._state["passes"].items()}
        return parser

    @staticmethod
    def _blocks(parser: HistoryParser, table: DelimitedTable, text: str, line: int) -> Iterator[Block]:
        layout = parser.layout
        try:
            yield from list(table.blocks_in(text, line, layout.start, layout.width, parser.wanted))
        except InputError as error:
            lines = [part + "\n" for part in text.split("\n")[:-1]]
            if len(lines) == 1:
                parser.notes.add(f"{error} The line is left out.", "bad line")
                return
            half = len(lines) // 2  # one bad line must not stop the monitor, nor cost its neighbours
            yield from GrowingTable._blocks(parser, table, "".join(lines[:half]), line)
            yield from GrowingTable._blocks(parser, table, "".join(lines[half:]), line + half)

    @staticmethod
    def _digest(file: BinaryIO, offset: int) -> str:
        """A fingerprint of what has been read: its start and its end."""
        file.seek(0)
        start = file.read(min(offset, 4096))
        file.seek(max(offset - 4096, 0))
        return hashlib.sha256(start + file.read(min(offset, 4096))).hexdigest()


def _whole_lines(file: BinaryIO, table: DelimitedTable) -> bytes:
    """The next bytes up to a line end: the writer may be in the middle of a number."""
    feed, back = ("\n".encode(table.encoding.name), "\r".encode(table.encoding.name))
    data = b""
    while more := file.read(PIECE_BYTES):
        data += more
        # A last CR may be the first half of CRLF.
        for mark, end in ((feed, len(data)), (back, len(data) - len(back))):
            while (end := data.rfind(mark, 0, end)) >= 0:
                if end % len(mark) == 0:
                    return data[: end + len(mark)]
                end += len(mark) - 1
        if len(data) > MAX_LINE:
            raise InputError(f"{table.name} has a line longer than the limit of {MAX_LINE // 2**20} MB.")
    return b""
