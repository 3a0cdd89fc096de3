"""The suspects, and what was done about them, in sentences."""

from __future__ import annotations

from typing import Any

from plantrec.errors import listing
from plantrec.reports.layout import count
from plantrec.reports.rounding import chance, fixed, two_digits

Document = dict[str, Any]

NAMED = 5  # suspects that get a sentence each
CROWD = 8, 0.15  # beyond so many suspects, and so many a redundancy, the sigmas are the likelier culprit


def sentences(document: Document) -> list[str]:
    """What follows the verdict: the suspects, and what was done about them."""
    suspects, found = document["suspects"], document["gross_errors"]
    named = [suspect_text(suspect) for suspect in suspects[:NAMED]]
    if len(suspects) > NAMED:
        named.append(f"There {_verb(len(suspects) - NAMED)} {count(len(suspects) - NAMED, 'more suspect')}.")
    if len(suspects) > max(CROWD[0], CROWD[1] * found["first"]["redundancy"]):
        lead = (
            f"{len(suspects):,} suspects are too many to believe: look first for sigmas that are too small, "
            "or for a fault in the model."
        )
        named = [lead, *named]
    elif likelier := _likelier(document):
        tags = listing(" or ".join(suspect["tags"]) for suspect in suspects)
        instead = f"Testing one sensor at a time blames {tags} instead."
        named = [likelier, *([instead] if suspects else [])]
    elif not suspects:
        named = _no_suspect(document)
    return [*named, *_trusted(document), *_done(document), *_unconfirmed(document), *found["notes"]]


def _verb(number: int, one: str = "is", many: str = "are") -> str:
    return one if number == 1 else many


def amount(size: float, unit: str | None) -> str:
    unit = "percentage points" if unit and "%" in unit else unit  # "10 % too high" would read as relative
    return f"about {two_digits(abs(size))}{f' {unit}' if unit else ''}"


def _off_by(bias: float, unit: str | None) -> str:
    return f"{amount(bias, unit)} too {'high' if bias > 0 else 'low'}"


def suspect_text(suspect: Document) -> str:
    alike: dict[str, list[str]] = {}
    for member in suspect["members"]:
        alike.setdefault(_off_by(member["bias"], member["unit"]), []).append(member["tag"])
    ways = [f"{listing(tags, 'or')} reads {off}" for off, tags in alike.items()]
    if len(ways) > 4:
        ways = [f"One of {listing(suspect['tags'])} is wrong"]
    text = f"{', or '.join(ways)}."
    if (size := len(suspect["tags"])) > 1:
        text += f" No balance can tell {'the two' if size == 2 else 'them'} apart."
    if rivals := suspect["rivals"]:
        text += f" A fault in {listing(rivals, 'or')} would explain it nearly as well."
    return text


def fault_text(fault: Document) -> str:
    name, size, unit = fault["name"], fault["size"], fault["unit"]
    if fault["kind"] == "gap":
        sides = ("left", "right") if size > 0 else ("right", "left")
        gap = f"{amount(size, unit)} above the {sides[1]}"
        return f'a leak or a missing stream puts the {sides[0]} of "{name}" {gap}'
    if fault["kind"] == "leak":
        return f"{name} {'leaks' if size > 0 else 'takes in an unknown flow of'} {amount(size, unit)}"
    return f"{name} reads {_off_by(size, unit)}" if abs(size) > fault["sigma"] else f"{name} is off"


def explanation_text(faults: list[Document]) -> str:
    return listing(map(fault_text, faults)) or "nothing is wrong"


def winners(document: Document) -> list[Document]:
    """The best explanation of each part of the plant."""
    best: dict[int, Document] = {}
    for explanation in document["gross_errors"]["explanations"]:
        best.setdefault(explanation["part"], explanation)
    return list(best.values())


def _likelier(document: Document) -> str:
    """The most probable explanation, where it blames something that the serial test does not."""
    best, suspects = winners(document), document["suspects"]
    suspected = {tag for suspect in suspects for tag in suspect["tags"]}
    faults = [fault for explanation in best for fault in explanation["faults"]]
    others = [fault for fault in faults if fault["kind"] != "bias" or fault["name"] not in suspected]
    if not others or (not suspects and document["gross_errors"]["first"]["passed"]):
        return ""
    if len(faults) > NAMED:
        return ""
    probability = 1.0
    for explanation in best:
        probability *= explanation["probability"]
    return f"The likeliest explanation ({chance(probability)}) is that {explanation_text(faults)}."


def _no_suspect(document: Document) -> list[str]:
    first = document["gross_errors"]["first"]
    if first["passed"] is not False:
        return []
    if first["objective"] - first["from_bounds"] <= first["critical"]:
        return ["No sensor stands out: it is a bound or an inequality that the readings do not fit."]
    sizes = {tag: abs(s["first_z"]) for tag, s in document["sensors"].items() if s["first_z"] is not None}
    top, limit = max(sizes.values(), default=0.0), document["gross_errors"]["limit"]
    nearest = [tag for tag, size in sizes.items() if size >= top * (1 - 1e-6)]
    closest = f"; the largest z is {fixed(top, 2)}, of {listing(nearest)}" if nearest else ""
    return [
        f"No sensor is a suspect (the limit is {fixed(limit, 2)}{closest}). Look for several small biases, "
        "sigmas that are too small, or a fault in the model."
    ]


def _trusted(document: Document) -> list[str]:
    sizes = {
        tag: abs(sensor["first_z"] or 0) for tag, sensor in document["sensors"].items() if sensor["trusted"]
    }
    if not sizes or max(sizes.values()) <= document["gross_errors"]["limit"]:
        return []
    tag = max(sizes, key=sizes.__getitem__)
    if any(abs(suspect["z"]) >= sizes[tag] * (1 - 1e-6) for suspect in document["suspects"]):
        return []
    return [f"{tag} is trusted, so it is not blamed, but it has the largest z ({fixed(sizes[tag])})."]


def _done(document: Document) -> list[str]:
    found = document["gross_errors"]
    if not found["steps"]:
        return []
    states: dict[str, list[str]] = {"eliminated": [], "relaxed": []}
    for tag, sensor in document["sensors"].items():
        states.get(sensor["state"], []).append(tag)
    parts = []
    if out := states["eliminated"]:
        parts.append(f"{listing(out)} {_verb(len(out), 'was', 'were')} left out")
    if wide := states["relaxed"]:
        parts.append(
            f"{listing(wide)} {_verb(len(wide), 'was given a wider sigma', 'were given wider sigmas')}"
        )
    if not parts:
        return []
    first = found["first"]
    text = (
        f"{', and '.join(parts)}; with every reading as given, the objective was {fixed(first['objective'])} "
        f"against a limit of {fixed(first['critical'])}."
    )
    lost = dict.fromkeys(name for step in found["steps"] for name in step["unobservable"])
    if names := [name for name in lost if document["variables"][name]["value"] is None]:
        text += f" That made {listing(names)} unobservable."
    return [text]


def _unconfirmed(document: Document) -> list[str]:
    check = document["gross_errors"]["confirmation"]
    if check is None or document["global_test"]["passed"] is not False:
        return []
    if check["objective"] is None:
        return ["The likeliest explanation could not be confirmed: the solve without its faults failed."]
    if check["passed"] is False:
        return [
            f"Even without the likeliest faults the readings do not fit ({fixed(check['objective'])} "
            f"against a limit of {fixed(check['critical'])})."
        ]
    return []
