"""The fault isolation table, as `check` gives it."""

from __future__ import annotations

import contextlib

from plantrec.errors import listing
from plantrec.reports.document import Document
from plantrec.reports.layout import WIDTH, bullets, paragraph, table
from plantrec.solver.solution import Solution
from plantrec.studies.monitor.residuals import TooLarge
from plantrec.studies.monitor.signatures import isolation_table

TITLE = "Fault isolation: the residuals that each fault disturbs"


def extend_check(document: Document, solution: Solution) -> None:
    document["isolation"] = None
    with contextlib.suppress(TooLarge):
        if found := isolation_table(solution):
            document["isolation"] = {
                "residuals": list(found.residuals),
                "faults": {fault: list(residuals) for fault, residuals in found.signatures.items()},
                "indistinguishable": [list(group) for group in found.together],
            }


def check_sections(document: Document, most: int | None) -> list[str]:
    isolation = document["isolation"]
    if isolation is None:
        return [
            paragraph("There is no fault isolation table: the unmeasured variables could not be eliminated.")
        ]
    residuals, faults = (
        isolation["residuals"],
        {name: hit for name, hit in isolation["faults"].items() if hit},
    )
    if not faults:
        return []
    if sum(len(name) + 2 for name in [max(faults, key=len), *residuals]) <= WIDTH:
        rows = [[name, *("x" * (residual in hit) for residual in residuals)] for name, hit in faults.items()]
        text = table(TITLE, ["fault", *residuals], rows, most)
    else:
        lines = [f"{name}: {listing(hit, most=6 if most else len(hit))}" for name, hit in faults.items()]
        text = bullets(TITLE, lines, most)
    groups = [listing(group, most=most or len(group)) for group in isolation["indistinguishable"]]
    return [text, bullets("Faults that cannot be told apart, and are reported together", groups, most)]
