"""Adds one case's periods to a store."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from plantrec.errors import InputError
from plantrec.models.case import Plant
from plantrec.readings.filters import Drop
from plantrec.studies.store import schema
from plantrec.studies.store.database import Database
from plantrec.studies.store.records import Record, Row, case_name, now, stored_time
from plantrec.version import __version__

_REPLACED = [column.name for column in schema.runs.columns if column.name not in ("id", "case_name", "time")]


class Writer:
    """Each method works in the caller's transaction. `origin` is the command; `settings` are those of the
    solves."""

    def __init__(
        self,
        database: Database,
        plant: Plant,
        origin: str,
        settings: Mapping[str, Any],
        name: str | None = None,
    ) -> None:
        if name is not None and not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"{name!r} cannot name a case. Give some plain text.")
        self.database, self.plant, self.name, self._origin = database, plant, name or case_name(plant), origin
        self._settings = json.dumps(settings, sort_keys=True)
        self._case_id = 0
        insert = database.insert(schema.runs)
        self._insert_run = insert.on_conflict_do_update(
            index_elements=["case_name", "time"],
            set_={name: insert.excluded[name] for name in _REPLACED},
            where=schema.runs.c.provisional,
        ).returning(schema.runs.c.id)
        self._inserts = {
            table: table.insert() for table in (schema.readings, schema.estimates, schema.residuals)
        }
        self._newest = 0

    def register(self, connection: sa.Connection) -> None:
        """Keep this version of the case, unless the store has it. It comes before any period."""
        plant, cases = self.plant, schema.cases
        self._refuse_namesake(connection)
        parts = [plant.fingerprint, plant.source.text, self._settings, __version__]
        key = {"case_name": self.name, "fingerprint": hashlib.sha256("\n".join(parts).encode()).hexdigest()}
        row = {"title": plant.title, "text": plant.source.text, "definition": _definition(plant)}
        row |= {"settings": self._settings, "plantrec_version": __version__, "stored_at": now()}
        new = connection.scalar(
            self.database.insert(cases).on_conflict_do_nothing().returning(cases.c.id), key | row
        )
        self._case_id = connection.execute(sa.select(cases.c.id).filter_by(**key)).scalar_one()
        if new is not None:
            connection.execute(schema.names.insert().values(case_id=new), _names(plant))
        self._newest = connection.scalar(sa.select(sa.func.max(schema.runs.c.id))) or 0

    def add(
        self,
        connection: sa.Connection,
        record: Record,
        residuals: Sequence[Row] = (),
        provisional: bool = False,
    ) -> bool:
        """False if the store has the period for good, which is never overwritten. A provisional one is
        replaced."""
        own = {"case_name": self.name, "case_id": self._case_id, "origin": self._origin, "stored_at": now()}
        run = connection.scalar(self._insert_run, record.run | own | {"provisional": provisional})
        if run is None:
            return False
        # Only an id above every one seen, in the one writer of this case, is sure to be a new row.
        replaced, self._newest = run <= self._newest or self._origin != "monitor", max(run, self._newest)
        for (table, insert), rows in zip(
            self._inserts.items(), (record.readings, record.estimates, residuals), strict=True
        ):
            if replaced:
                connection.execute(table.delete().where(table.c.run_id == run))
            if rows:
                connection.execute(insert, [row | {"run_id": run} for row in rows])
        return True

    def add_samples(self, connection: sa.Connection, samples: Iterable[Drop]) -> None:
        """Raw readings that `readings` does not hold as they came."""
        rows = [
            sample._asdict() | {"time": stored_time(sample.time), "case_name": self.name}
            for sample in samples
        ]
        if rows:
            connection.execute(self.database.insert(schema.samples).on_conflict_do_nothing(), rows)

    def _refuse_namesake(self, connection: sa.Connection) -> None:
        cases, names = schema.cases, schema.names
        last = sa.select(sa.func.max(cases.c.id)).where(cases.c.case_name == self.name).scalar_subquery()
        tags = set(
            connection.scalars(
                sa.select(names.c.name).where(names.c.case_id == last, names.c.kind == "sensor")
            )
        )
        if tags and tags.isdisjoint(self.plant.tags):
            raise InputError(
                f'The store {self.database.name} holds another plant under the name "{self.name}": the two '
                'have no sensor in common. Give this one its own name = "..." under [monitor].'
            )


def _definition(plant: Plant) -> str:
    """The case as it was read, with its instrument list and the parameters in force."""
    sections = {**plant.source.sections, "parameters": plant.parameters}
    text = json.dumps(
        sections, default=lambda part: part.model_dump() if hasattr(part, "model_dump") else str(part)
    )
    return json.dumps(json.loads(text, parse_constant=str))  # JSON has no NaN


def _names(plant: Plant) -> list[Row]:
    builder = plant.builder
    rows: list[Row] = [
        {"kind": "sensor", "name": s.tag, "unit": s.unit, "measures": s.measures} for s in plant.sensors
    ]
    entries: list[Any] = [*builder.variables.values(), *builder.quantities.values()]
    for entry in entries:
        if result := plant.results.get(entry.name):
            rows.append(
                {
                    "kind": "result",
                    "name": entry.name,
                    "unit": entry.unit,
                    "low": result.low,
                    "high": result.high,
                }
            )
        elif not entry.hidden:
            rows.append({"kind": "variable", "name": entry.name, "unit": entry.unit})
    return [dict.fromkeys(("measures", "low", "high")) | row | {"position": i} for i, row in enumerate(rows)]
