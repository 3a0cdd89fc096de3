"""The result document as flat tables, for CSV files, the workbook and pandas."""

from __future__ import annotations

from typing import Any

from plantrec.reports import faults
from plantrec.reports.document import Document

Rows = list[dict[str, Any]]

ENOUGH_RUNS = 200  # with fewer, an end of a 95 % interval is uncertain by over 0.2 sigma
CONTRIBUTION_COLUMNS = ("variable", "tag", "share", "d_value", "d_sigma")


def relative(sigma: float | None, value: float | None) -> float | None:
    """Heyen's relative accuracy, as a fraction."""
    return sigma / abs(value) if value and sigma is not None else None


def standing(variable: Document) -> str:
    """A variable's class, with whatever qualifies its sigma."""
    return (
        variable["class"]
        + ", on a bound" * variable["at_bound"]
        + ", sigma in doubt" * variable["sigma_in_doubt"]
    )


def linear_verdict(simulation: Document, found: Document) -> str:
    """What a Monte Carlo run says of one linear sigma."""
    if found["misleading"]:
        return "misleads"
    return "holds" if simulation["solved"] >= ENOUGH_RUNS else "too few runs"


def variable_rows(document: Document) -> Rows:
    return [
        {
            "variable": name,
            **_flat(variable),
            "relative_sigma": relative(variable["sigma"], variable["value"]),
        }
        for name, variable in document["variables"].items()
    ]


def sensor_rows(document: Document) -> Rows:
    return [{"tag": tag, **_flat(sensor)} for tag, sensor in document["sensors"].items()]


def contribution_rows(document: Document) -> Rows:
    return [
        {"variable": name, **contribution}
        for name, variable in document["variables"].items()
        for contribution in variable["contributions"]
    ]


def result_rows(document: Document) -> Rows:
    return [
        {
            "result": name,
            **{key: document["variables"][name][key] for key in ("value", "sigma", "unit")},
            **limits,
        }
        for name, limits in document["results"].items()
    ]


def all_tables(document: Document) -> dict[str, Rows]:
    tables = {
        "results": result_rows,
        "sensors": sensor_rows,
        "variables": variable_rows,
        "contributions": contribution_rows,
    }
    simulated = document.get("monte_carlo", {}).get("variables", {})
    monte_carlo = {"monte_carlo": [{"variable": name, **entry} for name, entry in simulated.items()]}
    return {name: rows(document) for name, rows in tables.items()} | faults.tables(document) | monte_carlo


def _flat(entry: Document) -> Document:
    return {key: value for key, value in entry.items() if not isinstance(value, list | dict)}
