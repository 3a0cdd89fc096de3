"""A series in words: the verdict, what to act on, and the tables that the terminal and the page share."""

from __future__ import annotations

from plantrec.errors import listing
from plantrec.reports import layout
from plantrec.reports.layout import count
from plantrec.reports.rounding import ABSENT, by_sigma, fixed, percent, two_digits
from plantrec.reports.series.document import Document

BEYOND = 2.0  # sigmas: a smaller bias is within the sensor's stated accuracy
OFTEN = 0.05  # of the periods; a healthy sensor is the suspect in far fewer
MANY = 4
FEW = 200  # tested periods; in fewer, chance alone can give a share that looks alarming
SHOWN = 10

Table = tuple[list[str], list[list[str]]]
_UNSOLVED = {"failed": "without a solution", "unsteady": "not steady", "empty": "without readings"}
_HANDLING = {"eliminate": "elimination", "relax": "relaxation", "robust": "the robust fit"}


def verdict(document: Document) -> tuple[str, str]:
    """The words, and their tone."""
    periods, test = document["periods"], document["global_test"]
    others = [f"{periods[status]:,} {words}" for status, words in _UNSOLVED.items() if periods[status]]
    text = f"{periods['solved']:,} of {count(periods['all'], 'period')} solved"
    text += f" ({listing(others)})." if others else "."
    if not periods["solved"]:
        return text, "bad"
    if test["passed"] is None:
        return f"{text} No reading is checked by another, so nothing was tested.", "warn"
    share, chance = percent(test["failed"] / test["tested"], 1), f"{100 * (1 - test['confidence']):.3g} %"
    if not test["passed"]:
        text += (
            f" The readings do not fit the model: {share} of the tested periods fail the global test, where"
        )
        text += f" chance explains {chance}."
        if document["gross_errors"] != "report":
            left = percent(test["failed_after_handling"] / test["tested"], 1)
            text += f" After {_HANDLING[document['gross_errors']]}, {left} do."
        return text, "bad"
    if test["tested"] < FEW:
        text += f" The readings fit the model: {test['failed']} of {count(test['tested'], 'tested period')}"
        text += " failed the global test" + (", which chance can explain." if test["failed"] else ".")
    else:
        text += f" The readings fit the model: {share} of the tested periods fail the global test, and chance"
        text += f" explains about {chance}."
    biased = any(sensor["persistent"] or sensor["changed_at"] for sensor in document["sensors"].values())
    if biased:
        text += " Yet the history shows a bias that the global test does not."
    return text, "warn" if biased or periods["failed"] or test["far_off"] else "good"


def actions(document: Document) -> list[str]:
    sensors, named, found = document["sensors"], set[str](), []
    for tag, sensor in sensors.items():
        if sensor["persistent"] and tag not in named:
            named.update([tag, *sensor["same_as"]])
            found.append(_bias(tag, sensor, sensors))
    at_times = [
        f"{tag} changed: {_step(sensor)}."
        for tag, sensor in sensors.items()
        if sensor["changed_at"] and tag not in named
    ]
    fitful = [
        f"{tag} ({sensor['suspect']:,})"
        for tag, sensor in erratic(document)
        if not (
            tag in named
            or sensor["explained_by"]
            or sensor["changed_at"]
            or (named and sensor["mean_z"] is None)
        )
    ]
    if fitful:
        at_times.append(
            f"Without a lasting bias, but the first suspect in many periods: {listing(fitful)}. Look for "
            "a fault that comes and goes, or a sigma that is too small."
        )
    failures = [
        f"{count(entry['periods'], 'period')} failed, first at {entry['first']}. {entry['message']}"
        for entry in document["messages"]
        if entry["status"] == "failed"
    ]
    test = document["global_test"]
    if test["far_off"] and not (found or at_times):
        at_times.append(
            f"{count(test['far_off'], 'period')} failed the global test far beyond chance, worst at "
            f"{test['worst']}. status.csv names the suspects."
        )
    return failures[:2] + found[:6] + at_times + found[6:]


def erratic(document: Document) -> list[tuple[str, Document]]:
    """The sensors that are the first suspect too often for chance, most often first."""
    often = max(OFTEN, 1 - document["global_test"]["confidence"])
    found = [
        (tag, sensor)
        for tag, sensor in document["sensors"].items()
        if sensor["suspect"] >= max(3, often * sensor["checked"])
    ]
    return sorted(found, key=lambda item: -item[1]["suspect"])


def warnings(document: Document) -> list[str]:
    periods, found = document["periods"], list(document["warnings"])
    found += [
        f"In {count(entry['periods'], 'period')}, first at {entry['first']}: {entry['message']}"
        for entry in document["messages"]
        if entry["status"] == "solved"
    ]
    if sum(sensor["persistent"] and not sensor["same_as"] for sensor in document["sensors"].values()) > MANY:
        found.append(
            "With so many biases, other sensors of the same balances may explain some of them as well."
        )
    if document["dropped"]:
        dropped = sum(entry["count"] for entry in document["dropped"])
        found.append(f"The filters dropped {count(dropped, 'reading')}; dropped.csv lists them.")
    if periods["at_bound"]:
        found.append(
            f"In {count(periods['at_bound'], 'period')} a variable is on a bound, where its sigma does not "
            "describe a symmetric error."
        )
    unknown = document["unobservable"]
    if names := [name for name in unknown if unknown[name] == periods["solved"]]:
        found.append(f"{listing(names)} could not be estimated in any period, and those columns are empty.")
    if names := [name for name in unknown if unknown[name] < periods["solved"]]:
        found.append(f"{listing(names)} could not be estimated in some periods, and those cells are empty.")
    if any(
        total["total"] is not None and total["coverage"] < 0.9995 for total in document["totals"].values()
    ):
        found.append("Some totals cover only part of the history. What is missing is not filled in.")
    if document["global_test"]["passed"] is False and document["gross_errors"] == "report":
        found.append(
            "Faulty readings were used as given, so values and totals may be off by more than their sigmas."
        )
    return found


def ranking_table(document: Document) -> Table:
    header = ["tag", ">mean z", ">bias", "unit", ">sigmas", ">over limit", "note"]
    return header, [
        [
            tag,
            fixed(sensor["mean_z"], 2),
            two_digits(sensor["bias"]) if sensor["persistent"] else "",
            (sensor["unit"] or "") * sensor["persistent"],
            fixed(sensor["bias_in_sigmas"]) if sensor["persistent"] else "",
            percent(sensor["flagged"] / sensor["checked"]) if sensor["checked"] else ABSENT,
            note(sensor),
        ]
        for tag, sensor in document["sensors"].items()
    ]


def note(sensor: Document) -> str:
    if sensor["same_as"]:
        first, *others = sensor["same_as"]
        return f"or {first}" + f" (+{len(others)})" * bool(others)
    if sensor["explained_by"]:
        return f"echo of {sensor['explained_by']}"
    if not sensor["checked"]:
        return "never checked"
    if sensor["mean_z"] is None:
        return "a constant bias would not show"
    return "biased" if sensor["persistent"] else "trusted" * sensor["trusted"]


def totals_table(document: Document) -> Table:
    totals = document["totals"]
    names = sorted(totals, key=lambda name: (name not in document["results"], totals[name]["total"] is None))
    rows = []
    for name in names:
        total = totals[name]
        summed = [by_sigma(total["total"], total["total_sigma"]), two_digits(total["total_sigma"])]
        rows.append(
            [
                name,
                *([*summed, total["total_unit"] or ""] if total["total"] is not None else [""] * 3),
                by_sigma(total["mean"], total["mean_sigma"]),
                two_digits(total["mean_sigma"]),
                total["unit"] or "",
                "" if total["coverage"] is None else coverage(total["coverage"]),
            ]
        )
    return ["variable", ">total", ">sigma", "unit", ">mean", ">sigma", "unit", ">covers"], rows


def coverage(share: float) -> str:
    """Never rounded up to the whole."""
    if 1 - 1e-9 < share < 1.0005:
        return "100 %"
    return percent(min(share, 0.999) if share < 1 else share, 1)


def series_text(document: Document, everything: bool = False) -> str:
    most = None if everything else SHOWN
    tested = document["global_test"]["tested"]
    return layout.blocks(
        layout.paragraph(f"{document['title'] or 'Series'}: {document['first']} to {document['last']}"),
        layout.paragraph(verdict(document)[0]),
        layout.bullets("To act on", actions(document), most),
        layout.bullets("Warnings", warnings(document), most),
        layout.table("Sensors, by persistent bias", *ranking_table(document), most) if tested else "",
        layout.table("The whole history", *totals_table(document), most)
        if document["periods"]["solved"]
        else "",
    )


def _bias(tag: str, sensor: Document, sensors: Document) -> str:
    text = f"{tag} reads {_amount(sensor, 'bias')} on average"
    if sensor["same_as"]:
        options = listing((_option(name, sensors[name], tag) for name in sensor["same_as"]), "or", most=4)
        text += f", or else {options}. The balances do not tell them apart."
    elif size := abs(sensor["bias_in_sigmas"] or 0.0):
        within = ", which is within its stated accuracy" * (size < BEYOND and not sensor["changed_at"])
        text += f" ({fixed(size)} sigmas{within})."
    else:
        text += "."
    return f"{text} {tag} changed: {_step(sensor)}." if sensor["changed_at"] else text


def _option(name: str, sensor: Document, instead_of: str) -> str:
    """A sensor that could stand in for several has its bias for one of them only."""
    return f"{name} {_amount(sensor, 'bias')}" if sensor["same_as"][0] == instead_of else f"{name} is off"


def _step(sensor: Document) -> str:
    sides = {"until": "bias_before", "since": "bias_after"}
    word, other = sorted(sides, key=lambda side: -abs(sensor[sides[side]]))
    text = f"{word} about {sensor['changed_at']} it reads {_amount(sensor, sides[word])}"
    if abs(sensor[sides[other]]) < abs(sensor[sides[word]]) / 5:
        return text
    return f"{text}, and {'before' if other == 'until' else 'after'} that {_amount(sensor, sides[other])}"


def _amount(sensor: Document, key: str) -> str:
    unit = f" {sensor['unit']}" if sensor["unit"] else ""
    return f"about {two_digits(abs(sensor[key]))}{unit} too {'high' if sensor[key] > 0 else 'low'}"
