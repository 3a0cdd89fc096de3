"""The parts of `check` that come from the studies."""

from __future__ import annotations

from plantrec.reports.document import Document
from plantrec.solver.solution import Solution


def extend(document: Document, solution: Solution) -> None:
    pass


def sections(document: Document, most: int | None) -> list[str]:
    return []
