"""The redundancy and deduction equations in `check`, in the user's names."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from plantrec.reports.layout import paragraph
from plantrec.solver.solution import Solution
from plantrec.studies.faults.network import ONE, Terms, network_of

Document = dict[str, Any]


def extend_check(document: Document, solution: Solution) -> None:
    model, network = solution.model, network_of(solution)
    sensors, names = model.plant.sensors, list(model.known_as)
    meters: dict[int, list[int]] = {}
    for i in np.flatnonzero(np.isfinite(solution.snapshot.values)).tolist():
        meters.setdefault(int(model.sensor_columns[i]), []).append(i)
    for column, found in meters.items():
        if model.hidden[model.entries[names[column]]]:  # the sensor is on an expression
            names[column] = f"[{sensors[found[0]].tag}]"
    repeats = [
        f"[{sensors[first].tag}] = [{sensors[other].tag}]"
        for first, *others in meters.values()
        for other in others
    ]
    document["redundancy_equations"] = [_balance(terms, names) for terms in network.redundancies] + repeats
    document["deduction_equations"] = {
        names[column]: f"{names[column]} = {_sum(terms, names)}"
        for column, terms in network.deductions.items()
    }
    document["network_is_linear"], document["network_complete"] = network.linear, network.complete


def _balance(terms: Terms, names: list[str]) -> str:
    sides = ({j: sign * c for j, c in terms.items() if sign * c > 0} for sign in (1, -1))
    return " = ".join(_sum(side, names) for side in sides)


def _sum(terms: Terms, names: list[str]) -> str:
    def order(j: int) -> tuple[bool, bool, str]:
        """What is added comes first, and V9 before V10."""
        return terms[j] < 0, j == ONE, re.sub(r"\d+", lambda digits: digits[0].zfill(12), names[j])

    parts = []
    for j in sorted(terms, key=order):
        size = f"{abs(terms[j]):.10g}"
        term = size if j == ONE else names[j] if size == "1" else f"{size}*{names[j]}"
        parts.append(f"{'-' if terms[j] < 0 else '+'} {term}")
    return " ".join(parts).removeprefix("+ ") or "0"


def check_sections(document: Document, most: int | None) -> list[str]:
    source = "" if document["network_is_linear"] else ", from the linear equations only"
    return [
        _listed(
            f"Redundancy equations (among measured variables{source})", document["redundancy_equations"], most
        ),
        _listed(
            f"Deduction equations (for unmeasured variables{source})",
            list(document["deduction_equations"].values()),
            most,
        ),
        ""
        if document["network_complete"]
        else "The redundancy and deduction equations grew too long, and were cut short.",
    ]


def _listed(title: str, equations: list[str], most: int | None) -> str:
    lines = [paragraph(equation, "  ", "      ") for equation in equations[:most]]
    if len(equations) > len(lines):
        lines.append(f"  ... and {len(equations) - len(lines):,} more (--all shows them).")
    return "\n".join([title, *lines]) if lines else ""
