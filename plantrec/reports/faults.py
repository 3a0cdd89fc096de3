"""Gross errors in the result document and in words."""

from __future__ import annotations

from typing import Any

from plantrec.studies.faults import Diagnosis


def extend(document: dict[str, Any], diagnosis: Diagnosis, full: bool) -> None:
    """Add the suspects and the sensors' tests. `full` asks also for what only JSON and files show."""
    document["suspects"] = []


def sentences(document: dict[str, Any]) -> list[str]:
    """What follows the verdict: the suspects, and what was done about them."""
    return []


def sections(document: dict[str, Any], most: int | None) -> list[str]:
    """Further blocks of the terminal report."""
    return []


def tables(document: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """Further tables, by name, for the CSV files and the workbook."""
    return {}
