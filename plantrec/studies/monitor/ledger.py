"""What a monitor keeps in the store beside the periods: its own memory, its alarms and their events."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from plantrec.readings.sources import Unavailable
from plantrec.studies.monitor.alarms import Alarm, Event
from plantrec.studies.store import schema
from plantrec.studies.store.writer import Writer

Lines = list[dict[str, Any]]  # events, as their JSON
LOOKED_UP = 500  # times in one query

_ROW = [column.name for column in schema.alarms.columns if not column.primary_key]
_MEMORY = schema.monitors.c
_SAVE = schema.monitors.update().where(
    _MEMORY.case_name == sa.bindparam("case"),
    _MEMORY.part == sa.bindparam("which"),
    _MEMORY.turn == sa.bindparam("before"),
)


@dataclass(frozen=True)
class Wording:
    """How the reports put an alarm and an event: as a row of `alarms`, and as a JSON line."""

    alarm: Callable[[Alarm], dict[str, Any]]
    event: Callable[[Event], dict[str, Any]]


class Ledger:
    def __init__(self, writer: Writer, wording: Wording) -> None:
        self._writer, self._wording, self._case = writer, wording, writer.name
        self._turns: dict[str, int] = {}

    def load(self, connection: sa.Connection, part: str) -> dict[str, Any]:
        key = {"case_name": self._case, "part": part}
        insert = self._writer.database.insert(schema.monitors).on_conflict_do_nothing()
        connection.execute(insert, key | {"turn": 0, "state": "{}"})
        self._turns[part], state = connection.execute(
            sa.select(_MEMORY.turn, _MEMORY.state).filter_by(**key)
        ).one()
        return json.loads(state)

    def save(self, connection: sa.Connection, part: str, state: dict[str, Any]) -> None:
        """Fails if anyone else has saved since. That holds even where the lock does not, as on a network
        drive."""
        turn = self._turns[part]
        values = {
            "case": self._case,
            "which": part,
            "before": turn,
            "turn": turn + 1,
            "state": json.dumps(state),
        }
        if connection.execute(_SAVE, values).rowcount != 1:
            raise Unavailable(
                f"Another monitor has written to {self._writer.database.name}, or it has been restored."
            )
        self._turns[part] = turn + 1

    def add_events(self, connection: sa.Connection, events: Sequence[Event]) -> Lines:
        lines = [self._wording.event(event) for event in events]
        self.update_alarms(connection, (event.alarm for event in events if event.alarm))
        for line in lines:
            row = {
                "case_name": self._case,
                "time": line["time"],
                "event": line["event"],
                "alarm": line.get("alarm"),
            }
            connection.execute(schema.events.insert(), row | {"line": json.dumps(line, allow_nan=False)})
        return lines

    def update_alarms(self, connection: sa.Connection, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            told = self._wording.alarm(alarm)
            row = {
                key: json.dumps(told[key], ensure_ascii=False) if isinstance(told[key], list) else told[key]
                for key in _ROW
            }
            insert = self._writer.database.insert(schema.alarms).values(
                case_name=self._case, number=alarm.number, **row
            )
            connection.execute(insert.on_conflict_do_update(index_elements=["case_name", "number"], set_=row))

    def lines(self, connection: sa.Connection) -> list[str]:
        events = schema.events.c
        return list(
            connection.scalars(
                sa.select(events.line).where(events.case_name == self._case).order_by(events.id)
            )
        )

    def stored(self, connection: sa.Connection, times: Sequence[str]) -> set[str]:
        """Which of these periods the store has for good."""
        runs = schema.runs.c
        query = sa.select(runs.time).where(runs.case_name == self._case, ~runs.provisional)
        return {time for (time,) in self._at_times(connection, query, runs.time, times)}

    def around(self, connection: sa.Connection, seconds: float, most: int) -> tuple[float, list[float]]:
        """The seconds of the last period up to this time, and of the first few after it."""
        runs = schema.runs.c
        query = sa.select(runs.seconds).where(runs.case_name == self._case)
        before = connection.scalar(
            query.where(runs.seconds <= seconds).order_by(runs.seconds.desc()).limit(1)
        )
        after = connection.scalars(query.where(runs.seconds > seconds).order_by(runs.seconds).limit(most))
        return -math.inf if before is None else before, list(after)

    def readings(self, connection: sa.Connection, times: Sequence[str]) -> set[tuple[str, str, float]]:
        """The time, tag and value of every raw reading stored for these times."""
        runs, readings, samples = schema.runs.c, schema.readings.c, schema.samples.c
        used = sa.select(runs.time, readings.tag, readings.measured).join_from(schema.runs, schema.readings)
        others = sa.select(samples.time, samples.tag, samples.value).where(samples.case_name == self._case)
        return {
            *self._at_times(connection, used.where(runs.case_name == self._case), runs.time, times),
            *self._at_times(connection, others, samples.time, times),
        }

    @staticmethod
    def _at_times(connection: sa.Connection, query: Any, column: Any, times: Sequence[str]) -> Iterable[Any]:
        for start in range(0, len(times), LOOKED_UP):
            yield from map(
                tuple, connection.execute(query.where(column.in_(times[start : start + LOOKED_UP])))
            )
