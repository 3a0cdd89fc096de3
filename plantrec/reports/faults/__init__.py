"""Gross errors in the result document, in words and in tables. The keys are in docs/gross-errors.md."""

from __future__ import annotations

from typing import Any

from plantrec.reports.faults.document import extend
from plantrec.reports.faults.text import sections
from plantrec.reports.faults.words import explanation_text, sentences

__all__ = ["extend", "sections", "sentences", "tables"]


def tables(document: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """Further tables, by name, for the CSV files and the workbook."""
    found = document["gross_errors"]
    listed = {
        "suspects": [
            {
                "suspect": number,
                **member,
                "z": suspect["z"] * (1 if member["bias"] * suspect["bias"] >= 0 else -1),
                "fault_probability": document["sensors"][member["tag"]]["fault_probability"],
                "state": document["sensors"][member["tag"]]["state"],
            }
            for number, suspect in enumerate(document["suspects"], 1)
            for member in suspect["members"]
        ],
        "explanations": [
            {"part": e["part"], "probability": e["probability"], "explanation": explanation_text(e["faults"])}
            for e in found["explanations"]
        ],
        "steps": [{"step": number, **_joined(step)} for number, step in enumerate(found["steps"], 1)],
        "balances": [_joined({k: v for k, v in b.items() if k != "equations"}) for b in document["balances"]],
        "undetected": [
            {"result": name, **entry} for name, entries in found["undetected"].items() for entry in entries
        ],
    }
    return {name: rows for name, rows in listed.items() if rows}


def _joined(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: ", ".join(value) if isinstance(value, list) else value for key, value in entry.items()}
