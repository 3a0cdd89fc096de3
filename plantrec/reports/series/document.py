"""A series as the JSON document that its text and its page are drawn from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.reports.files import number
from plantrec.solver.compiled import CompiledModel
from plantrec.studies.series.summary import Findings
from plantrec.studies.series.totals import Total
from plantrec.studies.series.windows import Totalled

FORMAT = 1

Document = dict[str, Any]


def series_document(
    model: CompiledModel,
    findings: Findings,
    settings: GrossErrorSpec,
    totals: Mapping[str, Document] | None = None,
    dropped: Mapping[tuple[str, str], int] | None = None,
    warnings: Sequence[str] = (),
) -> Document:
    plant, solved = model.plant, findings.statuses["solved"]
    dropped = dropped or {}
    return {
        "format": FORMAT,
        "status": "solved" if solved else "failed",
        "title": plant.title,
        "first": findings.first,
        "last": findings.last,
        "periods": {"all": findings.periods, **findings.statuses, "at_bound": findings.bounded},
        "gross_errors": settings.method,
        "global_test": {
            "passed": findings.fits,
            "tested": findings.tested,
            "failed": findings.misfits,
            "failed_after_handling": findings.misfits_left,
            "far_off": findings.far_off,
            "worst": findings.worst,
            "confidence": settings.confidence,
        },
        "sensors": _sensors(model, findings),
        "results": list(plant.results),
        "totals": dict(totals or {}),
        "unobservable": {
            model.names[entry]: count
            for entry, count in zip(model.visible.tolist(), findings.unknown.tolist(), strict=True)
            if count
        },
        "conditions": findings.conditions,
        "missing": _by_reason(findings.missing),
        "dropped": _by_reason(dropped),
        "messages": [
            {"status": status, "message": text, "periods": count, "first": first}
            for status, text, count, first in findings.messages
        ],
        "warnings": list(dict.fromkeys(warnings)),
    }


def totals_document(model: CompiledModel, totalled: Totalled, total: Total) -> dict[str, Document]:
    """One window, by variable."""
    return {
        model.names[entry]: {
            "total": number(total.totals[i]),
            "total_sigma": number(total.total_sigmas[i]),
            "total_unit": totalled.units[i],
            "mean": number(total.means[i]),
            "mean_sigma": number(total.mean_sigmas[i]),
            "unit": model.units[entry],
            "coverage": number(total.coverage[i]),
        }
        for i, entry in enumerate(totalled.entries.tolist())
    }


def ranking_rows(document: Document) -> list[Document]:
    return [
        {"tag": tag, **sensor, "same_as": ", ".join(sensor["same_as"])}
        for tag, sensor in document["sensors"].items()
    ]


def _sensors(model: CompiledModel, findings: Findings) -> dict[str, Document]:
    """In order of persistent bias."""
    ranking, sensors, tags = findings.ranking, model.plant.sensors, model.plant.tags
    groups = {j: [i, *ranking.twins[i]] for i in ranking.persistent for j in (i, *ranking.twins[i])}
    counts = {name: column.tolist() for name, column in findings.sensors.items()}
    in_sigmas = ranking.bias / np.where(findings.typical_sigmas > 0, findings.typical_sigmas, np.nan)
    return {
        tags[i]: {
            "rank": place,
            "persistent": i in groups,
            "mean_z": number(ranking.mean_z[i]),
            "bias": number(ranking.bias[i]),
            "unit": sensors[i].unit,
            "bias_in_sigmas": number(in_sigmas[i]),
            "same_as": [tags[j] for j in groups.get(i, ()) if j != i],
            "explained_by": tags[ranking.explained_by[i]] if i in ranking.explained_by else None,
            **_change(findings, i),
            "trusted": sensors[i].trusted,
            **{name: column[i] for name, column in counts.items()},
        }
        for place, i in enumerate(ranking.order, 1)
    }


def _change(findings: Findings, sensor: int) -> Document:
    if (change := findings.changes.get(sensor)) is None:
        return dict.fromkeys(("changed_at", "bias_before", "bias_after"))
    place = findings.axis[change.stretch]
    when = place.isoformat(timespec="minutes") if hasattr(place, "isoformat") else f"{place:.10g}"
    return {"changed_at": when, "bias_before": number(change.before), "bias_after": number(change.after)}


def _by_reason(counts: Mapping[tuple[str, str], int]) -> list[Document]:
    ordered = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    return [{"tag": tag, "reason": reason, "count": count} for (tag, reason), count in ordered]
