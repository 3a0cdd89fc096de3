"""A span of the store as a JSON document, as text and as CSV files."""

from __future__ import annotations

import csv
import hashlib
import json
from collections import Counter
from pathlib import Path

import numpy as np

from plantrec.reports import files
from plantrec.reports.document import FORMAT, Document
from plantrec.reports.layout import blocks, bullets, count, paragraph, table
from plantrec.reports.monitor.alarms import local
from plantrec.reports.rounding import by_sigma, digits, fixed, two_digits
from plantrec.studies.store.reader import Extract, Sheet
from plantrec.studies.store.summary import estimate_summaries, sensor_summaries
from plantrec.version import __version__

RUN_COLUMNS = (
    "time",
    "status",
    "provisional",
    "objective",
    "redundancy",
    "critical",
    "p_value",
    "passed",
    "message",
)
ALARM_COLUMNS = (
    "number", "kind", "suspects", "residuals", "size", "size_sigma", "unit", "started", "opened", "closed",
    "message",
)  # fmt: skip


def stored_document(extract: Extract) -> Document:
    runs, version = extract.runs, extract.versions[-1]
    statuses, tests = Counter(run["status"] for run in runs), Counter(run["passed"] for run in runs)
    settings = json.loads(version["settings"])
    digest = hashlib.sha256("".join(one["fingerprint"] for one in extract.versions).encode())
    digest.update(np.nan_to_num(extract.readings.figures["measured"], nan=np.inf).tobytes())
    warnings = list(extract.warnings)
    if len(extract.versions) > 1:
        warnings.append(
            f"These periods were solved with {len(extract.versions)} versions of the case or its settings."
        )
    return {
        "format": FORMAT,
        "case": extract.case,
        "title": version["title"],
        "store": extract.store,
        "timezone": extract.timezone,
        "from": runs[0]["time"] if runs else None,
        "to": runs[-1]["time"] if runs else None,
        "periods": len(runs),
        "statuses": dict(statuses),
        "provisional": sum(run["provisional"] for run in runs),
        "watched": sum(run["origin"] == "monitor" for run in runs),
        "global_test": {
            "tested": tests[True] + tests[False],
            "failed": tests[False],
            "confidence": settings["gross_errors"]["confidence"],
        },
        "alarms": [{key: alarm[key] for key in ALARM_COLUMNS} for alarm in extract.alarms],
        "results": list(extract.names["result"]),
        "variables": estimate_summaries(extract),
        "sensors": sensor_summaries(extract),
        "warnings": warnings + list(dict.fromkeys(notice["message"] for notice in extract.notices))[-20:],
        "provenance": {
            "version": __version__,
            "solved_by_version": version["plantrec_version"],
            "solver": settings.pop("solver"),
            "settings": settings,
            "parameters": json.loads(version["definition"])["parameters"],
            "inputs_sha256": digest.hexdigest(),
        },
    }


def open_alarms(document: Document) -> list[Document]:
    return [alarm for alarm in document["alarms"] if alarm["closed"] is None]


def alarm_verdict(document: Document) -> tuple[str, str]:
    """A sentence, and its tone."""
    alarms, still_open = document["alarms"], open_alarms(document)
    if not document["periods"]:
        return "No period has been stored yet.", "muted"
    if still_open:
        return f"{count(len(still_open), 'alarm')} {'is' if len(still_open) == 1 else 'are'} open.", "bad"
    if not document["global_test"]["tested"]:
        return "No reading could be checked against the others.", "warn"
    if not document["watched"]:
        return "These periods were stored without a monitor, so no alarm could be raised.", "muted"
    return (f"No alarm is open; {len(alarms):,} closed.", "good") if alarms else ("No alarm.", "good")


def span_sentence(document: Document) -> str:
    if not document["periods"]:
        return ""
    first, last = (local(document[key], document["timezone"]) for key in ("from", "to"))
    words = {"failed": "had no solution", "unsteady": "were not steady", "empty": "had no readings"}
    parts = [
        f"{number:,} {words[status]}" for status, number in document["statuses"].items() if status in words
    ]
    test = document["global_test"]
    if test["tested"]:
        share, expected = 100 * test["failed"] / test["tested"], 100 * (1 - test["confidence"])
        parts.append(
            f"{test['failed']:,} failed the global test ({share:.1f} %; chance gives {expected:.3g} %)"
        )
    span = f"from {first} to {last}" if document["periods"] > 1 else f"at {first}"
    return f"{count(document['periods'], 'period')} {span}" + (f": {', '.join(parts)}." if parts else ".")


def provisional_sentence(document: Document) -> str:
    number = document["provisional"]
    return (
        f"{count(number, 'period')} will be solved again, and seen by the alarms, once later readings have "
        "come." * bool(number)
    )


def alarm_line(alarm: Document, timezone: str | None) -> str:
    state = f"closed {local(alarm['closed'], timezone)}" if alarm["closed"] else "open"
    return f"Alarm {alarm['number']} ({state}): {alarm['message']}"


def stored_text(document: Document, everything: bool = False) -> str:
    most, variables = None if everything else 20, document["variables"]
    lead = [alarm_verdict(document)[0], span_sentence(document), provisional_sentence(document)]
    alarms = sorted(document["alarms"], key=lambda alarm: alarm["closed"] is not None)
    shown = [
        name for name in variables if everything or name in document["results"] or not document["results"]
    ]
    estimates = (
        [
            name,
            v["unit"] or "",
            *(by_sigma(v[key], v["sigma"]) for key in ("mean", "min", "max")),
            two_digits(v["sigma"]),
        ]
        for name in shown
        if (v := variables[name])["periods"]
    )
    ranked = sorted(document["sensors"].items(), key=lambda item: -abs(item[1]["mean_z"] or 0))
    sensors = (
        [
            tag,
            s["unit"] or "",
            f"{s['missing']:,}",
            digits(s["mean_measured"], 5),
            digits(s["mean_adjustment"]),
            fixed(s["mean_z"], 2),
        ]
        for tag, s in ranked
    )
    return blocks(
        "\n".join(paragraph(sentence) for sentence in lead if sentence),
        bullets("Alarms", [alarm_line(alarm, document["timezone"]) for alarm in alarms], most),
        bullets("Warnings", document["warnings"], most),
        table(
            "Reconciled values",
            ["name", "unit", ">mean", ">lowest", ">highest", ">sigma of a period"],
            estimates,
            most,
        ),
        table(
            "Sensors",
            ["tag", "unit", ">missing", ">mean reading", ">mean adjustment", ">mean z"],
            sensors,
            most,
        ),
    )


def write_tables(folder: Path, extract: Extract, document: Document) -> None:
    for name, sheet, figure in (
        ("reconciled", extract.estimates, "value"),
        ("sigma", extract.estimates, "sigma"),
        ("measured", extract.readings, "measured"),
    ):
        _write_wide(folder / f"{name}.csv", extract, sheet, figure)
    files.write_csv(folder / "status.csv", extract.runs, RUN_COLUMNS)
    alarms = [a | {key: ", ".join(a[key]) for key in ("suspects", "residuals")} for a in document["alarms"]]
    files.write_csv(folder / "alarms.csv", alarms, ALARM_COLUMNS)


def _write_wide(path: Path, extract: Extract, sheet: Sheet, figure: str) -> None:
    times = [run["time"] for run in extract.runs]
    encoding = "utf-8" if "".join([*sheet.names, *times]).isascii() else "utf-8-sig"
    with files.atomic(path) as temporary, temporary.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(files.inert, ["time", *sheet.names]))
        writer.writerows(
            [files.inert(time), *files.numbers(row)]
            for time, row in zip(times, sheet.figures[figure], strict=True)
        )
