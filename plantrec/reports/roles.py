"""Heyen's verdict on each sensor, in the result document and in words."""

from __future__ import annotations

from typing import Any

from plantrec.errors import listing
from plantrec.reports.files import numbers
from plantrec.reports.rounding import percent
from plantrec.solver.solution import Solution
from plantrec.studies.roles import Role, leverages, role_of

HEAVY = 0.25  # a critical sensor with this share of a key result is something to act on


def extend(document: dict[str, Any], solution: Solution) -> None:
    """Add `leverage` and `role` to each sensor. A sensor that is exact, or not used as given, has no role."""
    for sensor, leverage in zip(document["sensors"].values(), numbers(leverages(solution)), strict=True):
        sensor["leverage"] = leverage
        sensor["role"] = (
            role_of(leverage).value if leverage is not None and sensor["state"] == "used" else None
        )


def label(sensor: dict[str, Any]) -> str:
    """The verdict in a few words."""
    if sensor["role"] is None:
        return "exact" if sensor["state"] == "used" else sensor["state"]
    if sensor["role"] == Role.CRITICAL:
        return "critical and unchecked" if sensor["z"] is None else "critical, barely checked"
    return "cross-checked and improved" if sensor["role"] == Role.IMPROVED else "adds almost nothing"


def sentence(sensor: dict[str, Any]) -> str:
    """The verdict with its reason, and what to do."""
    if sensor["role"] == Role.IMPROVED:
        cut = percent(sensor["sigma_reduction"])
        return f"Cross-checked and improved: the other readings cut its sigma by {cut}."
    if sensor["role"] == Role.NEGLIGIBLE:
        return "Adds almost nothing to the accuracy: without it, no sigma would grow by as much as 3 %."
    if sensor["role"] == Role.CRITICAL:
        unseen = (
            "an error in it would go unnoticed" if sensor["z"] is None else "only a large error would show"
        )
        return f"{label(sensor).capitalize()}: {unseen}. Calibrate or duplicate it."
    return {
        "used": "Taken as exact: it is never adjusted, and any error in it passes to the others.",
        "missing": f"Missing ({sensor['reason']}), so nothing rests on it.",
        "eliminated": "Eliminated as faulty, so nothing rests on it.",
        "relaxed": "Its sigma was widened because it disagrees with the other readings.",
    }[sensor["state"]]


def advice(document: dict[str, Any]) -> list[str]:
    """The critical sensors on which key results rest heavily."""
    heavy = [
        (name, entry["tag"])
        for name in document["results"]
        for entry in document["variables"][name]["contributions"]
        if entry["share"] >= HEAVY and document["sensors"][entry["tag"]]["role"] == Role.CRITICAL
    ]
    if not heavy:
        return []
    names, tags = (list(dict.fromkeys(column)) for column in zip(*heavy, strict=True))
    them, rest = "it" if len(tags) == 1 else "them", "rests" if len(names) == 1 else "rest"
    return [
        f"Calibrate or duplicate {listing(tags)}. Little or nothing checks {them}, and {listing(names)} "
        f"{rest} heavily on {them}."
    ]
