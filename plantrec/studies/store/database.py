"""The connection to a store: transactions, the schema's version, and the lock that keeps a second monitor
out."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from plantrec.errors import InputError, listing
from plantrec.readings.sources import Unavailable
from plantrec.readings.sources.address import Address, refuses_login
from plantrec.studies.store import schema

BUSY_SECONDS = 10  # that a SQLite writer waits for another
LOCK_SECONDS = 1.0  # that a server may need to notice that the last monitor has died


class Database:
    """It connects when first used, and again after a failure. Without `writing` it changes nothing."""

    def __init__(self, store: str | os.PathLike[str], writing: bool) -> None:
        if not isinstance(store, str | os.PathLike):
            raise InputError(f"A store is a file's path or a URL, not a {type(store).__name__}.")
        self._address = address = Address.of(os.fspath(store), "STORE")
        self.name, self._writing = address.name, writing
        if address.url.get_backend_name() not in ("sqlite", "postgresql"):
            raise InputError(f"{self.name} cannot be a store. Give a SQLite file, or a postgresql:// URL.")
        if address.is_sqlite and address.url.database in (None, "", ":memory:"):
            raise InputError("A store in memory would be lost. Name a file, like sqlite:///plant.db.")
        self._path = Path(address.url.database or "").resolve() if address.is_sqlite else None
        if self._path and self._path.is_dir():
            raise InputError(
                f"The store {self.name} is a folder. Name a file, like {Path(self.name) / 'plant.db'}."
            )
        self._engine = address.engine(
            **{"timeout": BUSY_SECONDS, "isolation_level": None} if self._path else {}
        )
        self._connection: sa.Connection | None = None
        self._file: tuple[int, int] | None = None
        self._reached, self._durable = False, True
        self._claim: str | None = None
        self._lock: sqlite3.Connection | None = None

    def insert(self, table: sa.Table) -> Any:
        """An INSERT that knows ON CONFLICT."""
        return (sqlite if self._path else postgresql).insert(table)

    @contextlib.contextmanager
    def transaction(self, durable: bool = True, reading: bool = False) -> Iterator[sa.Connection]:
        """All of it is stored or none. Raises Unavailable, after which either may be the case.

        One that is not `durable` does not wait for the disk. A power cut may undo it, but never an earlier
        one without it, so that suits whatever can be worked out again.
        """
        try:
            connection = self._connection or self._connect()
            if self._writing and durable != self._durable:
                self._set_durable(connection, durable)
            if durable and self._path and self._file != self._identity():
                raise FileNotFoundError("the file has been moved or replaced")
            with connection.begin():
                if self._path:
                    connection.exec_driver_sql("BEGIN" if reading else "BEGIN IMMEDIATE")
                elif reading:  # all its queries must see the same periods
                    connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                yield connection
        except (sa.exc.DBAPIError, sqlite3.Error, OSError) as error:
            self._disconnect()
            cause = self._address.cause(error)
            lasting = refuses_login(cause) or re.search(
                "permission|readonly|unable to open|not a d|exists", cause, re.I
            )
            if (lasting and not self._reached) or re.search("malformed|no such (table|column)", cause):
                raise InputError(
                    f"Cannot use the store {self.name}: {cause}. Check its address and rights."
                ) from None
            if isinstance(error, sa.exc.DataError | sa.exc.IntegrityError):
                raise InputError(f"The store {self.name} refuses a value: {cause}.") from None
            raise Unavailable(f"Cannot use the store {self.name}: {cause}.") from None

    def claim(self, case: str) -> None:
        """Be the only monitor of this case, from the next transaction on. The lock dies with the process."""
        self._disconnect()
        self._claim = case

    def close(self) -> None:
        self._disconnect()
        if self._lock:
            self._lock.close()
            self._lock = None

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.invalidate()
            self._connection = None

    def _identity(self) -> tuple[int, int]:
        assert self._path
        status = self._path.stat()
        return status.st_dev, status.st_ino

    def _connect(self) -> sa.Connection:
        if self._path and not self._path.exists():
            if not self._writing:
                raise InputError(f"There is no store at {self.name}. Check the path.")
            if self._reached:  # an empty file in its place would hide that the record is elsewhere
                raise FileNotFoundError("the file is gone")
            self._path.parent.mkdir(parents=True, exist_ok=True)
        self._connection = connection = self._engine.connect()
        try:
            with connection.begin():
                self._check_schema(connection)
            if self._writing and self._path:
                with connection.begin():
                    # Users' queries never block a write.
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            if self._writing:
                self._set_durable(connection, True)
            if self._claim is not None:
                self._take_lock(connection, self._claim)
        except BaseException:
            self._disconnect()
            raise
        self._file, self._reached = self._identity() if self._path else None, True
        return connection

    def _set_durable(self, connection: sa.Connection, durable: bool) -> None:
        with connection.begin():
            if self._path:
                connection.exec_driver_sql(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            else:
                connection.exec_driver_sql(f"SET synchronous_commit = {'DEFAULT' if durable else 'off'}")
        self._durable = durable

    def _check_schema(self, connection: sa.Connection) -> None:
        if self._writing:  # of two processes that find no tables, only one may create them
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE" if self._path else f"SELECT pg_advisory_xact_lock({_key('')})"
            )
        tables = set(sa.inspect(connection).get_table_names())
        if schema.version.name in tables:
            found = connection.scalar(sa.select(sa.func.max(schema.version.c.version)))
            if found != schema.VERSION:
                raise InputError(
                    f"The store {self.name} has schema version {found}, and this plantrec knows version "
                    f"{schema.VERSION}. Upgrade plantrec."
                )
        elif not self._writing:
            raise InputError(
                f"{self.name} is not a store of plantrec: it has no table {schema.version.name}."
            )
        elif taken := sorted(tables.intersection(schema.metadata.tables)):
            raise InputError(
                f"{self.name} is not a store of plantrec, and its own table {listing(taken)} is in the way. "
                "Give the store a database of its own."
            )
        else:
            schema.metadata.create_all(connection)
            connection.execute(schema.version.insert().values(version=schema.VERSION))

    def _take_lock(self, connection: sa.Connection, case: str) -> None:
        deadline = time.monotonic() + LOCK_SECONDS
        while not self._locked(connection, _key(case)):
            if time.monotonic() > deadline:
                # After a broken link, the server may still hold this monitor's own old session.
                raise (Unavailable if self._reached else InputError)(
                    f'Another monitor is running on the case "{case}" and the store {self.name}. Stop it '
                    "first, or give this one another --name."
                )
            time.sleep(0.05)

    def _locked(self, connection: sa.Connection, key: int) -> bool:
        if not self._path:
            with connection.begin():
                table = "'monitors'::regclass::oid::int"  # stores in two schemas of one database stay apart
                return bool(connection.scalar(sa.text(f"SELECT pg_try_advisory_lock({table}, {key})")))
        if self._lock is None:
            # An open transaction on an empty database is a file lock that works alike on every system.
            lock = sqlite3.connect(f"{self._path}-{key:08x}.lock", timeout=0, isolation_level=None)
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError:
                lock.close()
                return False
            self._lock = lock
        return True


def _key(case: str) -> int:
    return int.from_bytes(hashlib.sha256(f"plantrec {case}".encode()).digest()[:4]) >> 1
