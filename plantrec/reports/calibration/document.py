"""A calibration as a JSON document, in words, and as text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from plantrec.errors import listing
from plantrec.reports import layout
from plantrec.reports.document import Document, provenance
from plantrec.reports.files import number
from plantrec.reports.rounding import ABSENT, by_sigma, digits, two_digits
from plantrec.studies.calibration.figures import Figure
from plantrec.studies.calibration.study import Calibration
from plantrec.studies.calibration.verdicts import SensorFit

FORMAT = 1
ROWS = 60
GROUPS = {"offset": "offset_sums", "bias": "bias_sums", "ratio": "slope_ratios"}
JUDGED = ("faulty", "undecided", "clear")
Table = tuple[list[str], list[list[str]]]


def calibration_document(found: Calibration) -> Document:
    model = found.typical.model
    plant, settings = model.plant, found.settings
    sensors = {}
    for sensor, fit, sigma in zip(plant.sensors, found.sensors, found.stated_sigmas, strict=True):
        sensors[sensor.tag] = {
            "state": fit.state,
            "fitted": fit.fitted,
            **_figures(fit),
            "unit": sensor.unit,
            "mean": number(fit.mean),
            "noise": number(fit.noise * sigma),
            "readings": fit.readings,
            "spikes": fit.spikes,
        }
    groups: dict[str, list[Document]] = {key: [] for key in GROUPS.values()}
    for each in found.combinations:
        entry: Document = {"tags": [plant.tags[i] for i in each.sensors]}
        if each.kind != "ratio":
            entry |= {"weights": list(each.weights), "unit": plant.sensors[each.sensors[0]].unit}
        groups[GROUPS[each.kind]].append(
            entry | _keys(each.figure) | {"significant": each.figure.significant}
        )
    return {
        "format": FORMAT,
        "title": plant.title,
        "method": settings.method,
        "confidence": settings.confidence,
        "converged": found.converged,
        "error_found": found.any_error,
        "periods": found.periods,
        "degrees_of_freedom": round(found.freedom),
        "conditions": {
            name: {"spells": n, "periods": length} for name, (n, length) in found.conditions.items()
        },
        "sensors": sensors,
        **groups,
        "change": _change(found),
        "parameters": {
            name: _keys(figure) | {"start": start, "unit": model.units[model.entries[name]]}
            for name, (start, figure) in found.parameters.items()
        },
        "warnings": list(found.warnings),
        "provenance": provenance(found.typical, settings.model_dump(), found.digest),
    }


def _change(found: Calibration) -> Document | None:
    if found.change is None:
        return None
    near, since = found.history.rows([found.change.rows.near, found.change.rows.since]).labels()
    before = {
        tag: {"state": fit.state, **_figures(fit)}
        for tag, fit in zip(found.typical.model.plant.tags, found.change.before, strict=False)
        if fit.state in JUDGED
    }
    return {"near": near, "since": since, "before": before}


def _figures(fit: SensorFit) -> Document:
    figures = {kind: getattr(fit, kind) for kind in ("slope", "offset", "bias")}
    return {
        **{key: value for kind, figure in figures.items() for key, value in _keys(figure, kind).items()},
        "significant": [kind for kind, figure in figures.items() if figure and figure.significant],
    }


def _keys(figure: Figure | None, name: str = "") -> Document:
    prefix = f"{name}_" if name else ""
    parts = {f"{prefix}{key}": figure and getattr(figure, key) for key in ("low", "high", "sigma")}
    return {name or "value": figure and figure.value, **parts}


def tags_in(document: Document, *states: str) -> list[str]:
    return [tag for tag, sensor in document["sensors"].items() if sensor["state"] in states]


def verdict(document: Document) -> tuple[str, str]:
    """The headline, and its tone."""
    faulty, clear, undecided = (tags_in(document, state) for state in ("faulty", "clear", "undecided"))
    unplaced = document["error_found"]
    if not document["converged"]:
        return "The fit did not converge.", "bad"
    parts = []
    if change := document["change"]:
        parts.append(f"The calibration changed near {change['near']}, so only the later readings are judged.")
    if faulty:
        parts.append(f"{_are(faulty)} out of calibration.")
    elif unplaced and not change:
        parts.append("There is a calibration error, but the history cannot place it on one sensor.")
    elif (clear or undecided) and not change:
        parts.append("No calibration error was found.")
    if clear:
        parts.append(f"{_are(clear)} clear.")
    if undecided:
        parts.append(f"{_are(undecided)} undecided.")
    if not parts:
        fitted = sum(entry["value"] is not None for entry in document["parameters"].values())
        total = layout.count(len(document["parameters"]), "parameter")
        parts.append(
            f"{fitted} of {total} fitted." if document["parameters"] else "No suspect could be checked."
        )
    settled = clear or any(entry["value"] is not None for entry in document["parameters"].values())
    return " ".join(parts), "bad" if faulty or unplaced else "good" if settled and not undecided else "warn"


def _are(tags: list[str]) -> str:
    return f"{listing(tags)} {'is' if len(tags) == 1 else 'are'}"


def actions(document: Document) -> list[str]:
    return [*_faults(document), *_earlier(document), *_unplaced(document), *_doubts(document)]


def _faults(document: Document) -> Iterator[str]:
    for tag in tags_in(document, "faulty"):
        sensor = document["sensors"][tag]
        advice = " Check its range in the transmitter and in the control system."
        yield f"{tag} {_fault(sensor, _unit(sensor))}.{advice * ('slope' in sensor['significant'])}"


def _fault(sensor: Document, unit: str) -> str:
    parts = []
    if "slope" in sensor["significant"]:
        parts.append(f"reads {_shown(sensor, 'slope')} times the true value ({_range(sensor, 'slope')})")
    if "offset" in sensor["significant"]:
        parts.append(f"has an offset of {_shown(sensor, 'offset')}{unit} ({_range(sensor, 'offset')})")
    return " and ".join(parts) or (
        f"is off by {_shown(sensor, 'bias')}{unit} ({_range(sensor, 'bias')}) at its mean reading, by its "
        "slope or its offset"
    )


def _earlier(document: Document) -> Iterator[str]:
    if not (change := document["change"]):
        return
    faults = [
        f"{tag} {_fault(sensor, _unit(document['sensors'][tag]))}"
        for tag, sensor in change["before"].items()
        if sensor["state"] == "faulty"
    ]
    earlier = "; ".join(faults) or ("no sensor is found faulty" if change["before"] else "nothing is known")
    yield (
        f"The figures hold from {change['since']} on. In the readings before the change, {earlier}. Find out "
        "what was done to the plant or its sensors then."
    )


def _unplaced(document: Document) -> Iterator[str]:
    for key, noun in (("offset_sums", "offsets"), ("bias_sums", "errors")):
        for entry in document[key]:
            if entry["significant"]:
                yield (
                    f"The {noun} of {listing(entry['tags'])} cannot be told apart: {formula(entry)} comes to "
                    f"{_shown(entry)}{_unit(entry)} ({_range(entry)}). A leak or an unmetered stream would look "
                    "the same. Check these meters' zeros."
                )
    for entry in document["slope_ratios"]:
        if entry["significant"]:
            tag, other = entry["tags"]
            yield (
                f"The slope of {tag} is {_shown(entry)} times that of {other} ({_range(entry)}). Only the ratio is "
                "known: take a sensor that you trust off the suspects."
            )


def _doubts(document: Document) -> Iterator[str]:
    sensors = document["sensors"]
    undecided = tags_in(document, "undecided")
    ratios = {tag for entry in document["slope_ratios"] for tag in entry["tags"]}
    if open_ := [tag for tag in undecided if sensors[tag]["slope"] is None and tag not in ratios]:
        yield (
            f"The history does not settle the slope of {listing(open_)}. It needs a reading that varies, "
            "independently of the others, and a sensor that is taken as right."
        )
    if ratios and not any(entry["significant"] for entry in document["slope_ratios"]):
        yield (
            f"{listing(tag for tag in sensors if tag in ratios)} agree, but an error in the scale of all of them "
            "would not show. Take a sensor that you trust off the suspects."
        )
    if unknown := [name for name, entry in document["parameters"].items() if entry["value"] is None]:
        yield f"The history does not determine {listing(unknown)}."


def basis(document: Document) -> str:
    """What the figures rest on."""
    method = "Generalised" if document["method"] == "gls" else "Ordinary"
    parts = [f"{method} least squares on {layout.count(document['periods'], 'period')}."]
    parts += [
        f'"{name}" held {layout.count(entry["spells"], "time")} ({layout.count(entry["periods"], "period")}).'
        for name, entry in document["conditions"].items()
    ]
    parts.append(f"Intervals are at {100 * document['confidence']:g} %.")
    if tags_in(document, *JUDGED):
        parts.append("Reading = slope * true value + offset; bias is the error at the mean reading.")
    if reference := tags_in(document, "reference"):
        parts.append(f"Taken as right: {listing(reference)}.")
    if any(not document["sensors"][tag]["fitted"] for tag in tags_in(document, *JUDGED)):
        parts.append(
            "No suspects were named, so the fewest that explain the data were fitted, and each other sensor was "
            "tried in turn. An error in the scale of all of them would not show."
        )
    return " ".join(parts)


def formula(entry: Document) -> str:
    terms = (
        f"{'-' if weight < 0 else '+'} {'' if digits(abs(weight)) == '1' else digits(abs(weight)) + ' '}{tag}"
        for tag, weight in zip(entry["tags"], entry["weights"], strict=True)
    )
    return " ".join(terms).removeprefix("+ ")


def sensor_table(document: Document) -> Table:
    header = ["tag", "state", ">slope", "interval", ">offset", "interval", ">bias", "interval", "unit"]
    rows = []
    for state in JUDGED:
        for tag in tags_in(document, state):
            sensor = document["sensors"][tag]
            cells = [text(sensor, kind) for kind in ("slope", "offset", "bias") for text in (_shown, _range)]
            rows.append([tag, state, *cells, sensor["unit"] or ""])
    return header, rows


def combination_table(document: Document) -> Table:
    rows = [
        [f"{noun}: {formula(entry)}", _shown(entry), _range(entry), entry["unit"] or ""]
        for key, noun in (("offset_sums", "offsets"), ("bias_sums", "biases"))
        for entry in document[key]
    ]
    rows += [[f"slopes: {' / '.join(e['tags'])}", _shown(e), _range(e), ""] for e in document["slope_ratios"]]
    return ["combination", ">value", "interval", "unit"], rows


def parameter_table(document: Document) -> Table:
    return ["name", ">fitted", "interval", ">in the case", "unit"], [
        [name, _shown(entry), _range(entry), digits(entry["start"], 6), entry["unit"] or ""]
        for name, entry in document["parameters"].items()
        if entry["value"] is not None
    ]


def noise_table(document: Document) -> Table:
    return ["tag", ">sigma", "unit"], [
        [tag, two_digits(sensor["noise"]), sensor["unit"] or ""]
        for tag, sensor in document["sensors"].items()
        if sensor["noise"] is not None
    ]


def calibration_text(document: Document, everything: bool) -> str:
    most, title = None if everything else ROWS, layout.printable(document["title"])
    header, rows = sensor_table(document)
    errors = [[row[0], *row[4:]] for row in rows if row[4] != ABSENT or row[6] != ABSENT]
    return layout.blocks(
        layout.paragraph(verdict(document)[0]),
        layout.bullets("To act on", actions(document), most),
        layout.bullets("Warnings", document["warnings"], most),
        title and f"{title}\n{'=' * min(len(title), layout.WIDTH)}",
        layout.table("Slopes", header[:4], [row[:4] for row in rows], most),
        layout.table("Offsets", [header[0], *header[4:]], errors, most),
        layout.table("Known only together", *combination_table(document), most),
        layout.table("Parameters", *parameter_table(document), most),
        layout.table("Noise, estimated from the data", *noise_table(document), most),
        layout.paragraph(basis(document)),
    )


def table_rows(document: Document) -> dict[str, list[dict[str, Any]]]:
    """Flat tables, for CSV files and pandas."""
    return {
        "sensors": [
            {"tag": tag, **sensor, "significant": " ".join(sensor["significant"])}
            for tag, sensor in document["sensors"].items()
        ],
        "combinations": [
            {
                "kind": kind,
                "combination": " / ".join(entry["tags"]) if kind == "ratio" else formula(entry),
                **{
                    name: entry.get(name) for name in ("value", "low", "high", "sigma", "unit", "significant")
                },
            }
            for kind, key in GROUPS.items()
            for entry in document[key]
        ],
        "parameters": [{"name": name, **entry} for name, entry in document["parameters"].items()],
    }


def _unit(entry: Document) -> str:
    return f" {entry['unit']}" if entry["unit"] else ""


def _shown(entry: Document, kind: str = "") -> str:
    return by_sigma(entry[kind or "value"], entry[f"{kind}_sigma".lstrip("_")])


def _range(entry: Document, kind: str = "") -> str:
    low, high, sigma = (entry[f"{kind}_{key}".lstrip("_")] for key in ("low", "high", "sigma"))
    return "" if low is None else f"{by_sigma(low, sigma)} to {by_sigma(high, sigma)}"
