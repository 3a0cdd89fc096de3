"""A span of one case's record, read back as arrays."""

from __future__ import annotations

import datetime as dt
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.readings.zones import zone, zone_name
from plantrec.studies.store import schema
from plantrec.studies.store.database import Database
from plantrec.studies.store.records import Row

MOST_CELLS = 40_000_000
_STAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:")
_RUNS = schema.runs.c


@dataclass(frozen=True, eq=False)
class Sheet:
    """A row a period and a column a name, for each kind of figure. NaN where the store has none."""

    names: list[str]
    figures: dict[str, np.ndarray]

    def column(self, figure: str, name: str) -> np.ndarray:
        return self.figures[figure][:, self.names.index(name)]


@dataclass(frozen=True, eq=False)
class Extract:
    """`versions` are the rows of `cases` that the periods were solved with, the newest last."""

    store: str
    case: str
    versions: list[Row]
    timezone: str | None
    names: dict[str, dict[str, Row]]  # "sensor", "variable" or "result" -> name -> its row
    runs: list[Row]
    readings: Sheet
    estimates: Sheet
    residuals: Sheet
    alarms: list[Row]
    notices: list[Row]
    warnings: list[str]

    @property
    def is_stamped(self) -> bool:
        return bool(self.runs) and all(_STAMP.match(run["time"]) for run in (self.runs[0], self.runs[-1]))


def extract(
    database: Database, case: str | None, start: Any = None, end: Any = None, latest: int | None = None
) -> Extract:
    """The periods from `start` to `end`, both included; or just the `latest` so many."""
    with database.transaction(durable=False, reading=True) as connection:
        case = _case_named(connection, database, case)
        versions = _rows(
            connection, sa.select(schema.cases).filter_by(case_name=case).order_by(schema.cases.c.id)
        )
        timezone = (json.loads(versions[-1]["definition"]).get("tables") or {}).get("timezone")
        timezone = timezone and zone_name(timezone)
        chosen = _chosen(connection, case, start, end, latest, timezone)
        runs = _rows(connection, sa.select(schema.runs).where(*chosen).order_by(_RUNS.seconds, _RUNS.id))
        last_used = {run["case_id"]: row for row, run in enumerate(runs)}
        versions = (
            sorted((v for v in versions if v["id"] in last_used), key=lambda v: last_used[v["id"]])
            or versions[-1:]
        )
        declared = _rows(
            connection, sa.select(schema.names).where(schema.names.c.case_id.in_([v["id"] for v in versions]))
        )
        declared.sort(key=lambda row: (last_used.get(row["case_id"], 0), row["position"]))
        names = {
            kind: {row["name"]: row for row in declared if row["kind"] == kind}
            for kind in ("sensor", "variable", "result")
        }
        variables = names["variable"] | names["result"]
        if len(runs) * (len(names["sensor"]) + len(variables)) > MOST_CELLS:
            raise InputError(
                f"{len(runs):,} periods of this case are over the limit of {MOST_CELLS:,} values in one "
                "report. Choose a shorter span with --from and --to."
            )
        rows = {run["id"]: row for row, run in enumerate(runs)}
        readings = _sheet(connection, schema.readings, chosen, rows, list(names["sensor"]))
        estimates = _sheet(connection, schema.estimates, chosen, rows, list(variables))
        residuals = _sheet(connection, schema.residuals, chosen, rows, [])
        alarms, notices = _alarms(connection, case, runs, everything=start is None and end is None)
    warnings = []
    for row in declared:
        sheet, newest = (readings, names["sensor"]) if row["kind"] == "sensor" else (estimates, variables)
        if row["unit"] != newest[row["name"]]["unit"]:
            for figures in sheet.figures.values():
                figures[
                    [run["case_id"] == row["case_id"] for run in runs], sheet.names.index(row["name"])
                ] = np.nan
            warnings.append(
                f"The unit of {row['name']} has changed. Its values in {row['unit'] or 'no unit'} are left "
                "out."
            )
    return Extract(
        database.name, case, versions, timezone, names, runs, readings, estimates, residuals, alarms, notices,
        list(dict.fromkeys(warnings)),
    )  # fmt: skip


def _rows(connection: sa.Connection, query: Any) -> list[Row]:
    result = connection.execute(query)
    keys = [str(key) for key in result.keys()]  # noqa: SIM118
    return [dict(zip(keys, row, strict=True)) for row in result]


def _case_named(connection: sa.Connection, database: Database, case: str | None) -> str:
    known = sorted(set(connection.scalars(sa.select(schema.cases.c.case_name))))
    if case in known or (case is None and len(known) == 1):
        return case or known[0]
    holds = "It holds " + (listing((f'"{name}"' for name in known), most=20) or "none")
    problem = (
        "needs a case to be named." if case is None else f'has no case "{case}".{did_you_mean(case, known)}'
    )
    raise InputError(f"The store {database.name} {problem} {holds}.")


def _chosen(
    connection: sa.Connection, case: str, start: Any, end: Any, latest: int | None, timezone: str | None
) -> list[Any]:
    """The conditions on `runs`. Periods without times are in the order in which they were stored."""
    chosen: list[Any] = [_RUNS.case_name == case]
    query = sa.select(_RUNS.time, _RUNS.seconds).where(*chosen, _RUNS.seconds.is_not(None))
    newest = connection.execute(query.order_by(_RUNS.seconds.desc()).limit(1)).first()
    order = _RUNS.seconds if newest else _RUNS.id
    if latest:
        query = sa.select(order).where(*chosen, order.is_not(None)).order_by(order.desc())
        oldest = connection.scalar(query.offset(latest - 1).limit(1))
        return chosen if oldest is None else [*chosen, order >= oldest]
    for bound, is_end in ((start, False), (end, True)):
        if bound is None:
            continue
        if newest is None:
            value = connection.scalar(sa.select(_RUNS.id).where(chosen[0], _RUNS.time == str(bound)))
            if value is None:
                raise InputError(f'The periods of "{case}" have labels and no times, and none is "{bound}".')
        elif _STAMP.match(newest.time):
            value = _instant(bound, is_end, newest.time.endswith("+00:00"), timezone)
        else:
            value = _number(bound) * (newest.seconds / float(newest.time) if newest.seconds else 1.0)
            value += abs(value) * (1e-12 if is_end else -1e-12)
        chosen.append(order <= value if is_end else order >= value)
    return chosen


def _instant(bound: Any, is_end: bool, zoned: bool, timezone: str | None) -> float:
    try:
        stamp = dt.datetime.fromisoformat(str(bound).strip())
    except ValueError:
        raise InputError(f'"{bound}" is not a time. Write it like 2025-03-01 or 2025-03-01T06:00.') from None
    if is_end and len(str(bound).strip()) <= len("2025-03-01"):
        stamp = stamp.replace(hour=23, minute=59, second=59, microsecond=999_990)
    if stamp.tzinfo and not zoned:
        raise InputError(
            f'The stored times have no time zone, so "{bound}" cannot be placed. Leave its offset out.'
        )
    return stamp.replace(
        tzinfo=stamp.tzinfo or (zone(timezone) if zoned and timezone else dt.UTC)
    ).timestamp()


def _number(bound: Any) -> float:
    try:
        if math.isfinite(value := float(bound)):
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(f'The stored times are plain numbers, and "{bound}" is not one.')


def _sheet(
    connection: sa.Connection, table: sa.Table, chosen: Sequence[Any], rows: dict[int, int], names: list[str]
) -> Sheet:
    """With no `names`, it has those that the store gives."""
    run, key = table.primary_key.columns
    numbers = [column for column in table.columns if isinstance(column.type, sa.Double)]
    query = sa.select(run, key, *numbers).join_from(schema.runs, table).where(*chosen)
    names = names or sorted(connection.scalars(query.with_only_columns(key).distinct()))
    columns = {name: column for column, name in enumerate(names)}
    figures = np.full((len(numbers), len(rows), len(names)), np.nan)
    for part in connection.execute(query.execution_options(yield_per=50_000)).partitions():
        runs, keys, *values = zip(*part, strict=True)
        figures[:, [rows[run] for run in runs], [columns[key] for key in keys]] = np.array(
            values, dtype=float
        )
    return Sheet(names, {column.name: figure for column, figure in zip(numbers, figures, strict=True)})


def _alarms(
    connection: sa.Connection, case: str, runs: list[Row], everything: bool
) -> tuple[list[Row], list[Row]]:
    """The alarms that overlap these periods, and the notices given in them."""
    alarms, events = schema.alarms, schema.events

    def place(time: Any) -> Any:
        where = _RUNS.case_name == case, _RUNS.time == time
        return sa.select(sa.func.coalesce(_RUNS.seconds, _RUNS.id)).where(*where).scalar_subquery()

    found = sa.select(alarms).filter_by(case_name=case).order_by(alarms.c.number)
    said = sa.select(events.c.line).filter_by(case_name=case, event="notice").order_by(events.c.id)
    if not everything:
        if not runs:
            return [], []
        first, last = (run["id"] if run["seconds"] is None else run["seconds"] for run in (runs[0], runs[-1]))
        found = found.where(
            place(alarms.c.started) <= last, alarms.c.closed.is_(None) | (place(alarms.c.closed) >= first)
        )
        said = said.where(place(events.c.time).between(first, last))
    rows = [
        row | {key: json.loads(row[key]) for key in ("suspects", "residuals")}
        for row in _rows(connection, found)
    ]
    return rows, [json.loads(line) for line in connection.scalars(said)]
