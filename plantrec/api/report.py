"""A report made again from the store."""

from __future__ import annotations

import contextlib
import copy
import functools
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plantrec.errors import InputError
from plantrec.models.case import Case, plant_of
from plantrec.reports import files
from plantrec.reports.monitor import stored
from plantrec.studies.store.database import Database
from plantrec.studies.store.reader import Extract, Sheet, extract
from plantrec.studies.store.records import case_name

if TYPE_CHECKING:
    import pandas as pd


class StoredReport:
    """A span of one case's record. The tables over time have a row a period; each is a copy."""

    def __init__(self, found: Extract) -> None:
        self._extract = found

    @property
    def reconciled(self) -> pd.DataFrame:
        return self._over_time(self._extract.estimates, "value")

    @property
    def sigma(self) -> pd.DataFrame:
        return self._over_time(self._extract.estimates, "sigma")

    @property
    def measured(self) -> pd.DataFrame:
        return self._over_time(self._extract.readings, "measured")

    @property
    def status(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._extract.runs, self._index(), list(stored.RUN_COLUMNS[1:]))

    @property
    def alarms(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.to_dict()["alarms"], columns=list(stored.ALARM_COLUMNS)).set_index("number")

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._document)

    def to_text(self, everything: bool = False) -> str:
        return stored.stored_text(self._document, everything)

    def to_html(self) -> str:
        from plantrec.reports.monitor.page import report_page

        return report_page(self._extract, self._document)

    @files.together()
    def save(self, folder: str | PathLike[str]) -> None:
        """Write report.html, report.json, the CSV tables, and the case as it was stored."""
        folder = Path(folder)
        files.write_text(folder / "report.json", files.json_text(self._document))
        stored.write_tables(folder, self._extract, self._document)
        files.write_text(folder / "report.html", self.to_html())
        if text := self._extract.versions[-1]["text"]:
            files.write_text(folder / "stored-case.toml", text)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        from plantrec.reports.monitor.page import notebook_card

        return notebook_card(self._document)

    @functools.cached_property
    def _document(self) -> dict[str, Any]:
        return stored.stored_document(self._extract)

    def _index(self) -> Any:
        import pandas as pd

        index: Any = pd.Index([run["time"] for run in self._extract.runs], name="time")
        if not self._extract.is_stamped:
            return index
        return pd.to_datetime(index, format="ISO8601", utc=any(time.endswith("+00:00") for time in index))

    def _over_time(self, sheet: Sheet, figure: str) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(sheet.figures[figure], self._index(), sheet.names, copy=True)


def report(
    store: str | PathLike[str], case: Case | str | None = None, *, start: Any = None, end: Any = None
) -> StoredReport:
    """What a store holds of a case from `start` to `end`, both included. Nothing is solved again.

    `case` is a Case or its name in the store, and may be left out if the store has only one. A date as `end`
    takes in that whole day.
    """
    name = case if case is None or isinstance(case, str) else case_name(plant_of(case))
    with contextlib.closing(Database(store, writing=False)) as database:
        found = extract(database, name, start, end)
        if not found.runs:
            newest = extract(database, name, latest=1).runs
            hint = f"Its newest is at {newest[-1]['time']}." if newest else "It has none at all so far."
            raise InputError(
                f'The store {database.name} has no period of "{found.case}" in that span. {hint}'
            )
    return StoredReport(found)
