"""What a result means, in sentences that the terminal, the page and the workbook share."""

from __future__ import annotations

from plantrec.errors import listing
from plantrec.reports import faults, roles
from plantrec.reports.document import Document
from plantrec.reports.layout import count
from plantrec.reports.rounding import chance, digits, fixed, plus_minus


def verdict(document: Document) -> str:
    test, objective = document["global_test"], document["objective"]
    if test["passed"] is None:
        moved = " A bound or an inequality moved some readings." if objective > 1e-6 else ""
        return (
            f"Nothing could be checked: there is no redundancy, so a wrong reading would go unnoticed.{moved}"
        )
    decimals = next((d for d in (1, 2, 3) if fixed(objective, d) != fixed(test["critical"], d)), 4)
    figures = (
        f"({fixed(objective, decimals)} against a limit of {fixed(test['critical'], decimals)}; "
        f"{count(document['redundancy'], 'redundancy', 'redundancies')})"
    )
    states = {sensor["state"] for sensor in document["sensors"].values()}
    subject = (
        "The remaining readings"
        if "eliminated" in states
        else "With some sigmas widened, the readings"
        if "relaxed" in states
        else "The readings"
    )
    return f"{subject} {'fit' if test['passed'] else 'do not fit'} the model {figures}."


def actions(document: Document) -> list[str]:
    """What to act on, most pressing first."""
    return [
        *faults.sentences(document),
        *limits_at_risk(document),
        *simulated(document),
        *blind_spots(document),
        *gaps(document),
        *roles.advice(document),
    ]


def limits_at_risk(document: Document) -> list[str]:
    found = []
    for name, limits in document["results"].items():
        if document["variables"][name]["value"] is None:
            found.append(
                f"The result {name} cannot be estimated: it is unobservable, or undefined at this state."
            )
        elif (
            limits["probability"] is not None
            and limits["probability"] < document["global_test"]["confidence"]
        ):
            found.append(
                f"The chance that {name} is {limit_text(limits)} is {chance(limits['probability'])}."
            )
    return found


def simulated(document: Document) -> list[str]:
    if "monte_carlo" not in document:
        return []
    simulation, found = document["monte_carlo"], []
    names = [name for name, entry in simulation["variables"].items() if entry["misleading"]]
    if names:
        names.sort(key=lambda name: name not in document["results"])
        found.append(f"The linear sigma misleads for {listing(names)}: use the Monte Carlo interval instead.")
    if failed := simulation["samples"] - simulation["solved"]:
        found.append(
            f"{count(failed, 'resampled run')} had no solution, so the Monte Carlo intervals may be too narrow."
        )
    return found


def limit_text(limits: Document) -> str:
    low, high = limits["min"], limits["max"]
    if low is not None and high is not None:
        return f"between {digits(low, 8)} and {digits(high, 8)}"
    return f"at most {digits(high, 8)}" if low is None else f"at least {digits(low, 8)}"


def blind_spots(document: Document) -> list[str]:
    alone = [
        spot["variables"][0]
        for spot in document["unobservable"]
        if len(spot["variables"]) == 1 and spot["meters"]
    ]
    found = [
        _blind_spot(spot, document)
        for spot in document["unobservable"]
        if len(spot["variables"]) > 1 or not spot["meters"]
    ]
    if alone:
        advice = "It needs a meter of its own." if len(alone) == 1 else "Each needs a meter of its own."
        found.append(f"{listing(alone)} cannot be estimated. {advice}")
    return found


def _blind_spot(spot: Document, document: Document) -> str:
    names, meters, known = spot["variables"], spot["meters"], spot["known"]
    text = f"{listing(names)} cannot be estimated"
    if known:
        terms = " ".join(
            f"{'+' if sign > 0 else '-'} {name}" for sign, name in zip(known["signs"], names, strict=True)
        )
        units = {document["variables"][name]["unit"] for name in names}
        figure = plus_minus(known["value"], known["sigma"], units.pop() if len(units) == 1 else None)
        subject = "their sum" if min(known["signs"]) > 0 else terms[2:]
        text += f": {'only ' if len(names) == 2 else ''}{subject} is known ({figure})"
    if not meters:
        return f"{text}: that takes the period before, so run a series."
    if len(meters) == 1:
        return (
            f"{text}. One meter on {'either settles both' if len(names) == 2 else 'any of them settles all'}."
        )
    return f"{text}. It takes {len(meters)} meters to settle them, such as on {listing(meters)}."


def gaps(document: Document) -> list[str]:
    """Missing readings, and values on their bounds."""
    reasons: dict[str, list[str]] = {}
    for tag, sensor in document["sensors"].items():
        if sensor["state"] == "missing":
            reasons.setdefault(sensor["reason"], []).append(tag)
    found = [
        f"{listing(tags)} {'is' if len(tags) == 1 else 'are'} missing ({reason}), and the run went on without "
        f"{'it' if len(tags) == 1 else 'them'}."
        for reason, tags in reasons.items()
    ]
    if bound := [name for name, variable in document["variables"].items() if variable["at_bound"]]:
        found.append(
            f"{listing(bound)} {'is' if len(bound) == 1 else 'are'} on a bound. Sigmas come from the equations "
            "alone, so an interval there reaches past the bound."
        )
    return found
