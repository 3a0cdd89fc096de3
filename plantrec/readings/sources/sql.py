"""A SQL table or query, wide or long, read in order of time."""

from __future__ import annotations

import datetime as dt
import decimal
import hashlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.readings.history import open_history, read_history
from plantrec.readings.periods import History
from plantrec.readings.sources.address import Address, refuses_login
from plantrec.readings.sources.source import Batch, Position, Source, Unavailable, Wanted, newest_is_whole
from plantrec.readings.vocabulary import role

PAGE_CELLS = 200_000
LOOK_BACK = 20_000  # rows among which a late arrival is noticed
_SORTS_AS_TEXT = re.compile(r"\d{4}[-/.]?\d\d[-/.]?\d\d")


class SqlSource(Source):
    """The position holds the newest time read, and a count of the recent rows before it.

    A row that is inserted behind the newest time changes that count, and the recent rows are read again.
    """

    def __init__(self, address: Address, wanted: Wanted, query: str | None) -> None:
        named = address.url.normalized_query.get("table", (None,))[0]
        self._address = replace(address, url=address.url.difference_update_query(["table"]))
        self.name, self._wanted, self._query = address.name, wanted, query or named
        self.key = hashlib.sha256(f"{self.name} {self._query}".encode()).hexdigest()
        self._engine = self._address.engine()
        self._connection: sa.Connection | None = None
        self._rows: Any = None
        self._held: str | None = None

    def read(self, position: Position) -> Batch | None:
        if self._is_gone():
            self.close()
            raise Unavailable(f"There is no database at {self.name}.")
        try:
            self._connection = self._connection or self._engine.connect()
            try:
                self._rows = self._find_rows(self._connection) if self._rows is None else self._rows
                return self._read(self._connection, position)
            finally:
                self._connection.rollback()  # each read sees new rows, and nothing is ever written
                if self._address.is_sqlite:
                    self.close()  # the file may be replaced
        except sa.exc.SQLAlchemyError as error:
            connected, cause = self._connection is not None, self._address.cause(error)
            self.close()
            wrong = isinstance(error, sa.exc.ProgrammingError) or re.search(
                "no such|syntax|not a database", cause
            )
            if self._rows is None and (wrong or (not connected and refuses_login(cause))):
                raise InputError(
                    f"Cannot read {self.name}: {cause}. Check the URL, the login and --query."
                ) from None
            raise Unavailable(f"Cannot read {self.name}: {cause}.") from None

    def check_exists(self) -> None:
        if self._is_gone():
            raise InputError(f"There is no database at {self.name}. Check the path.")

    def _is_gone(self) -> bool:
        """SQLite would make an empty file."""
        return self._address.is_sqlite and not Path(self._address.url.database or "").is_file()

    def waiting(self) -> str | None:
        return self._held

    def close(self) -> None:
        if self._connection is not None:
            self._connection.invalidate()
            self._connection = None

    def _find_rows(self, connection: sa.Connection) -> Any:
        query = (self._query or "").strip().rstrip(";")
        if re.match(r"(select|with)\s", query, re.IGNORECASE):
            rows: Any = sa.text(query.replace(":", r"\:") + "\n").columns().subquery("readings")
        else:
            rows = self._table(connection, query)
        self._columns = list(connection.execute(sa.select(sa.text("*")).select_from(rows).limit(0)).keys())
        named = self._wanted.options and self._wanted.options.time_column
        times = [name for name in self._columns if role(name) in ("time", "date")]
        if named:
            times = [name for name in self._columns if name.casefold() == named.casefold()]
        if not times:
            raise InputError(
                f'{self.name} has no column "{named or "time"}": it has {listing(self._columns)}. Name the '
                "column of times with --table time_column=NAME."
            )
        if not named and {role(name) for name in times} == {"time", "date"}:
            raise InputError(
                f"{self.name} has the date and the time apart. Join them in one column with --query."
            )
        self._time = times[0]
        return rows

    def _table(self, connection: sa.Connection, query: str) -> Any:
        schema, _, name = query.rpartition(".")
        inspector = sa.inspect(connection)
        known = inspector.get_table_names(schema or None) + inspector.get_view_names(schema or None)
        found = [table for table in known if table.casefold() == name.casefold()] if name else known
        if len(found) != 1 and name not in found:
            problem = f'has no table "{name}".{did_you_mean(name, known)}' if name else "needs --query."
            raise InputError(
                f"{self.name} {problem} Give a SELECT, or one of its tables: "
                f"{listing(known, 'or') or 'it has none'}."
            )
        return sa.table(name if name in found else found[0], schema=schema or None)

    def _read(self, connection: sa.Connection, position: Position) -> Batch | None:
        time: Any = sa.column(self._time)
        rows = sa.select(sa.text("*")).select_from(self._rows).where(time.is_not(None)).order_by(time)

        def count(low: Any, high: Any) -> int:
            query = sa.select(sa.func.count()).select_from(self._rows).where(time < _bound(high))
            return connection.scalar(query if low is None else query.where(time >= _bound(low))) or 0

        floor, last = _value(position.get("floor")), _value(position.get("last"))
        before, at_last = position.get("before", 0), position.get("at_last", 0)
        if last is not None and count(floor, last) > before:
            last, before, at_last = floor, 0, 0
        fresh = rows if last is None else rows.where(time >= _bound(last))
        size = max(100, PAGE_CELLS // len(self._columns)) + at_last
        page, column = list(connection.execute(fresh.limit(size))), self._columns.index(self._time)
        if full := len(page) == size:  # a page must not end in the middle of one time's rows
            page = list(connection.execute(fresh.where(time <= _bound(page[-1][column]))))
        times = [row[column] for row in page]
        if not page or (times[-1] == last and len(page) <= at_last):
            return None
        if isinstance(times[-1], str) and not _SORTS_AS_TEXT.match(times[-1]):
            raise InputError(
                f'{self.name}: times like "{times[-1][:40]}" are text that does not sort in order of time. '
                "Turn them into timestamps or numbers with --query."
            )
        newest = times.count(times[-1])
        moved: Position = {
            "floor": _plain(floor),
            "last": _plain(times[-1]),
            "before": before + len(page) - newest,
        }
        if moved["before"] > 2 * LOOK_BACK:
            back = (
                sa.select(time).select_from(self._rows).where(time < _bound(times[-1])).order_by(time.desc())
            )
            floor = connection.scalar(back.limit(1).offset(LOOK_BACK))
            moved |= {"floor": _plain(floor), "before": count(floor, times[-1])}
        history, long = self._parse(page[at_last:] if times.count(last) == at_last else page)
        self._held, whole, moved["unseen"] = None, True, position.get("unseen")
        if long and len(history):
            whole, moved["unseen"] = newest_is_whole(history, moved["unseen"])
        if not (whole or full):
            self._held = f"The period {history.labels()[-1]} lacks some tags so far, and waits for them."
            history, newest = history.rows(slice(-1)), 0
            if not len(history):
                return None
        return Batch(history, moved | {"at_last": newest})

    def _parse(self, page: list[Any]) -> tuple[History, bool]:
        import pandas as pd

        frame = pd.DataFrame.from_records(page, columns=self._columns, coerce_float=True)
        frame = frame[[self._time, *(name for name in self._columns if name != self._time)]]
        wanted = self._wanted
        try:
            history = read_history(frame, wanted.tags, wanted.options, wanted.extra)
            layout = open_history(frame.head(200), wanted.tags, wanted.options, wanted.extra).layout
        except InputError as error:
            raise InputError(str(error).replace("the data frame", self.name)) from None
        warnings = tuple(warning.replace("the data frame", self.name) for warning in history.warnings)
        return replace(history, warnings=warnings), layout.tag_column is not None


def _bound(value: Any) -> Any:
    """A parameter that the driver passes as it gave it, so that a text or a zone is compared like the
    column."""
    return sa.bindparam(None, value, type_=sa.types.NullType())


def _plain(value: Any) -> Any:
    return [type(value).__name__, str(value)] if isinstance(value, dt.date | decimal.Decimal) else value


def _value(plain: Any) -> Any:
    if not isinstance(plain, list):
        return plain
    makers: dict[str, Any] = {"date": dt.date.fromisoformat, "Decimal": decimal.Decimal}
    return makers.get(plain[0], dt.datetime.fromisoformat)(plain[1])
