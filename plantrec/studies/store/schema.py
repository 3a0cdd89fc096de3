"""The tables of the store. Users query them, so a change needs a new VERSION and a step that upgrades old
stores."""

from __future__ import annotations

import sqlalchemy as sa
from sqlalchemy import Boolean, Column, Double, ForeignKey, Integer, Table, Text

VERSION = 1

metadata = sa.MetaData()
_Id = sa.BigInteger().with_variant(Integer, "sqlite")


def _case(**options: bool) -> Column[str]:
    return Column("case_name", Text, nullable=False, **options)  # type: ignore[arg-type]


def _by_run(name: str, key: str, *columns: Column) -> Table:
    run = Column("run_id", _Id, ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True)
    return Table(name, metadata, run, Column(key, Text, primary_key=True), *columns, sqlite_with_rowid=False)


def _numbers(*names: str) -> list[Column[float]]:
    return [Column(name, Double) for name in names]


version = Table("plantrec_schema", metadata, Column("version", Integer, nullable=False))

cases = Table(
    "cases",
    metadata,
    Column("id", Integer, primary_key=True),
    _case(),
    Column("fingerprint", Text, nullable=False),
    Column("title", Text, nullable=False),
    Column("text", Text, nullable=False),
    Column("definition", Text, nullable=False),
    Column("settings", Text, nullable=False),
    Column("plantrec_version", Text, nullable=False),
    Column("stored_at", Text, nullable=False),
    sa.UniqueConstraint("case_name", "fingerprint"),
)

names = Table(
    "names",
    metadata,
    Column("case_id", ForeignKey("cases.id"), primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("position", Integer, nullable=False),
    Column("unit", Text),
    Column("measures", Text),
    *_numbers("low", "high"),
)

runs = Table(
    "runs",
    metadata,
    Column("id", _Id, primary_key=True),
    _case(),
    Column("time", Text, nullable=False),
    Column("seconds", Double),
    Column("status", Text, nullable=False),
    Column("provisional", Boolean, nullable=False),
    Column("objective", Double),
    Column("redundancy", Integer),
    *_numbers("critical", "p_value"),
    Column("passed", Boolean),
    Column("conditions", Text),
    Column("message", Text),
    Column("origin", Text, nullable=False),
    Column("case_id", ForeignKey("cases.id"), nullable=False),
    Column("stored_at", Text, nullable=False),
    sa.UniqueConstraint("case_name", "time"),
    sa.Index("runs_in_order", "case_name", "seconds"),
)

readings = _by_run(
    "readings",
    "tag",
    *_numbers("measured", "sigma", "reconciled", "reconciled_sigma", "z"),
    Column("state", Text, nullable=False),
    Column("reason", Text),
)
estimates = _by_run("estimates", "name", *_numbers("value", "sigma"), Column("class", Text, nullable=False))
residuals = _by_run("residuals", "name", *_numbers("z", "cumulative"))

samples = Table(
    "samples",
    metadata,
    _case(primary_key=True),
    Column("time", Text, primary_key=True),
    Column("tag", Text, primary_key=True),
    Column("reason", Text, primary_key=True),
    Column("value", Double),
    sqlite_with_rowid=False,
)

alarms = Table(
    "alarms",
    metadata,
    _case(primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("kind", Text, nullable=False),
    Column("suspects", Text, nullable=False),
    Column("residuals", Text, nullable=False),
    *_numbers("size", "size_sigma"),
    Column("unit", Text),
    Column("started", Text, nullable=False),
    Column("opened", Text, nullable=False),
    Column("closed", Text),
    Column("message", Text, nullable=False),
)

events = Table(
    "events",
    metadata,
    Column("id", _Id, primary_key=True),
    _case(index=True),
    Column("time", Text, nullable=False),
    Column("event", Text, nullable=False),
    Column("alarm", Integer),
    Column("line", Text, nullable=False),
)

# The monitor's own memory. What `state` holds is no part of the contract.
monitors = Table(
    "monitors",
    metadata,
    _case(primary_key=True),
    Column("part", Text, primary_key=True),
    Column("turn", _Id, nullable=False),
    Column("state", Text, nullable=False),
)
