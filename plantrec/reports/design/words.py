"""The sentences of a design report: the verdict, and what to act on."""

from __future__ import annotations

from plantrec.errors import listing
from plantrec.reports.document import Document
from plantrec.reports.layout import count
from plantrec.reports.rounding import digits, percent

LITTLE = 0.05  # a rise in sigma that nobody would notice
SHOWN = 3


def money(amount: float | None) -> str:
    if amount is None:
        return "-"
    return (
        f"{amount:,.0f}"
        if amount == round(amount) or amount >= 1e4
        else f"{amount:,.2f}"
        if amount >= 1
        else f"{amount:.3g}"
    )


def sigma_text(sigma: float | None, unit: str | None = None) -> str:
    if sigma is None:
        return "not known"
    return (f"{float(digits(sigma)):,.0f}" if 999 < sigma < 1e9 else digits(sigma)) + (
        f" {unit}" if unit else ""
    )


def rise_text(rise: float | None) -> str:
    return "lost" if rise is None else percent(rise, int(rise < 0.1))


def demand(target: Document) -> str:
    if target["kind"] == "survives":
        return f"survives {count(target['limit'], 'failure')}"
    return (
        "known"
        if target["kind"] == "observable"
        else f"{target['kind']} {sigma_text(target['limit'], target['unit'])}"
    )


def reached(target: Document, when: str) -> str:
    """How the target stands "before", "after", or at "best"."""
    value, kind = target[when], target["kind"]
    if kind in ("sigma", "bias"):
        return "never seen" if value is None and kind == "bias" else sigma_text(value)
    return "not known" if value is None else f"survives {value}" if kind == "survives" else "known"


def tone(document: Document) -> str:
    if document["status"] in ("infeasible", "unfinished", "unconfirmed"):
        return "bad"
    doubtful = any(figure["assumed"] for figure in document["figures"].values())
    missed = not all(target["met"] for target in document["targets"])
    dear = document.get("budget") and document["cost"] > document["budget"]["limit"]
    return "warn" if doubtful or missed or dear or document["status"] == "time limit" else "good"


def verdict(document: Document) -> str:
    if document["question"] == "what-if":
        return _comparison(document)
    return _savings(document) if document["question"] == "drop" else _purchase(document)


def actions(document: Document) -> list[str]:
    if document["question"] == "what-if":
        return _moved_targets(document)
    if document["question"] == "drop":
        short = [target["name"] for target in document["targets"] if not target["met_before"]]
        held = [
            f"The target for {listing(dict.fromkeys(short))} is missed already, and is kept from getting "
            "worse."
        ]
        return held * bool(short) + _worth(document)
    return [*_unreachable(document), *_budget(document), *_next_best(document), *_worth(document)]


def _buy(document: Document, choice: Document) -> str:
    price = f" for {money(choice['cost'])}" if document["priced"] else ""
    tags = choice["add"]
    return f"{listing(tags) if len(tags) <= 6 else count(len(tags), 'sensor')}{price}"


def _proof(document: Document, proved: str, bounded: str) -> str:
    if document["status"] == "unconfirmed":
        return "A second check disagrees: see the warnings."
    if document["optimal"]:
        return proved
    return (
        f"This is the best set found in the time; {bounded} {money(document['bound'])} (a gap of "
        f"{percent(document['gap'], 1)})."
    )


def _purchase(document: Document) -> str:
    targets, budget = document["targets"], document["budget"]
    if document["status"] == "unfinished":
        return (
            "No set that meets the targets was found in the time, and none was ruled out. Raise --time-limit."
        )
    if document["unreachable"]:
        names = listing(dict.fromkeys(target["name"] for target in document["unreachable"]))
        means = (
            "No set of the candidates meets"
            if document["candidates"]
            else "There are no [candidates] to meet"
        )
        return f"{means} the target for {names}."
    if document["status"] == "infeasible":
        return "Each target can be met, but no one set of the candidates meets them all."
    if not targets and budget:
        return _within(document)
    if not targets:
        return "The case sets no [targets], so there is nothing to buy. This is what its sensors are worth."
    if not document["add"] and document["optimal"]:
        return (
            "The installed sensors meet every target, so there is nothing to buy. --drop finds those to "
            "spare."
        )
    best = "No cheaper set does." if document["priced"] else "No smaller set does."
    return (
        f"Buy {_buy(document, document)} to meet every target. "
        f"{_proof(document, best, 'none costs less than')}"
    )


def _savings(document: Document) -> str:
    allowance, tags = document["allowance"], document["drop"]
    terms = (
        "the targets hold" if allowance is None else f"no key sigma rises by more than {allowance * 100:g} %"
    )
    if not tags and document["optimal"]:
        return f"No sensor can be dropped while {terms}."
    saving = f", which saves {money(document['saving'])}" if document["priced"] else ""
    best = "No other set saves more." if document["priced"] else "No larger set can go."
    names = listing(tags) if 0 < len(tags) <= 6 else count(len(tags), "sensor")
    return f"{names} can be dropped while {terms}{saving}. {_proof(document, best, 'none saves more than')}"


def _unreachable(document: Document) -> list[str]:
    lines = []
    for target in document["unreachable"]:
        name, best, unit = target["name"], target["best"], target["unit"]
        if target["kind"] == "bias":
            seen = "no bias" if best is None else f"no bias under {sigma_text(best, unit)}"
            outcome = f"{seen} of {name} would show (the target is {sigma_text(target['limit'], unit)})"
        elif best is None:
            outcome = f"{name} cannot be estimated"
        elif target["kind"] == "sigma":
            outcome = (
                f"{name} reaches a sigma of {sigma_text(best, unit)} (the target is "
                f"{sigma_text(target['limit'], unit)})"
            )
        else:
            outcome = f"{name} survives {count(best, 'failure')} (the target is {target['limit']})"
        lines.append(
            f"With {'all the candidates' if document['candidates'] else 'the installed sensors'}, {outcome}."
        )
    if (partial := document["partial"]) and partial["add"]:
        lines.append(f"For the other targets, buy {_buy(document, partial)}.")
    return lines


def _within(document: Document) -> str:
    budget = document["budget"]
    lead = f"Within a budget of {money(budget['limit'])}"
    if budget["score"] is None:
        unknown = [name for name, sigma in budget["sigmas"].items() if sigma is None]
        return f"{lead}, no set {'' if budget['optimal'] else 'found '}gives all of {listing(unknown)}."
    if not budget["add"]:
        return (
            f"{lead}, nothing {'' if budget['optimal'] else 'found '}improves the least accurate key figure."
        )
    best = "the most accurate set" if budget["optimal"] else "the most accurate set found in the time"
    return f"{lead}, {best} is {_buy(document, budget)}."


def _budget(document: Document) -> list[str]:
    budget = document["budget"]
    if not budget or not document["targets"]:
        return []
    over = (document["cost"] or 0) - budget["limit"]
    lines = [f"That is {money(over)} over the budget."] if over > 0 else []
    sigmas = [
        f"{name} {sigma_text(sigma, document['figures'][name]['unit'])}"
        for name, sigma in budget["sigmas"].items()
    ]
    gives = f" The sigmas are then {listing(sigmas, most=5)}." if budget["add"] else ""
    return [" ".join([*lines, _within(document) + gives])]


def effect(document: Document, prospect: Document, most: int = 2) -> str:
    """What one candidate does, for the figures that gain most."""
    figures = document["figures"]
    falls = {
        name: 1 - sigma / figures[name]["sigma_before"]
        for name, sigma in prospect["sigmas"].items()
        if name not in prospect["makes_known"]
    }
    parts = [
        f"{name} -{percent(falls[name], int(falls[name] < 0.1))}"
        for name in sorted(falls, key=lambda n: -falls[n])
        if falls[name] >= 5e-4
    ]
    known = [f"gives {listing(prospect['makes_known'], most=most + 1)}"] if prospect["makes_known"] else []
    return ", ".join([*known, *parts][:most])


def _next_best(document: Document) -> list[str]:
    if not document["next_best"]:
        return []
    first = document["next_best"][0]
    return [
        f"The one sensor that does most is {first['tag']} on {first['measures']}: "
        f"{effect(document, first, 3)}."
    ]


def _worth(document: Document) -> list[str]:
    worth, lines = document["worth"], []
    for loss in worth["analyses"]:
        flows = loss["flow_rise"]
        if loss["rise"] is not None and loss["rise"] <= LITTLE:
            also = "" if flows is None else f", and no flow's by more than {rise_text(flows)}"
            lines.append(
                f"The {len(loss['tags'])} analyses of {loss['stream']} add little: without them no key "
                "sigma rises by "
                f"more than {rise_text(loss['rise'])}{also}."
            )
    reliances = worth["reliances"]
    key = [reliance for reliance in reliances if reliance["key"]]
    told = (key or reliances) if len(reliances) > SHOWN else reliances
    for reliance in told[: SHOWN if key or len(reliances) <= SHOWN else 0]:
        without, unit = reliance["without"], reliance["unit"]
        then = (
            "it cannot be estimated"
            if without is None
            else f"its sigma of {sigma_text(reliance['sigma'], unit)} becomes {sigma_text(without, unit)}"
        )
        lines.append(
            f"{reliance['name']} rests on {'its own meter, ' * reliance['own']}{reliance['tag']} "
            f"({percent(reliance['share'])} of its variance): without it, {then}."
        )
    if len(reliances) > SHOWN and (others := [r["name"] for r in reliances if not r["key"] and r["own"]]):
        lines.append(
            f"{listing(others)} {'rests on its' if len(others) == 1 else 'each rest on their'} own meter."
        )
    return lines


def change_of(figure: Document) -> float:
    """The part by which the sigma changes: -1 if the figure becomes known, and infinite if it is lost."""
    before, after = figure["sigma_before"], figure["sigma_after"]
    if before == after:
        return 0.0
    return -1.0 if before is None else after / before - 1 if after is not None and before else float("inf")


def change_text(figure: Document) -> str:
    change = change_of(figure)
    if figure["sigma_before"] is None or figure["sigma_after"] is None:
        return "" if not change else "gained" if change < 0 else "lost"
    if change == float("inf"):
        return "was exact"
    return "" if abs(change) < 5e-4 else f"{'+' * (change > 0)}{percent(change, int(abs(change) < 0.1))}"


def _comparison(document: Document) -> str:
    figures = document["figures"]
    gained = [
        name for name, f in figures.items() if f["sigma_before"] is None and f["sigma_after"] is not None
    ]
    lost = [name for name, f in figures.items() if f["sigma_before"] is not None and f["sigma_after"] is None]
    lines = [f"{listing(lost)} can no longer be estimated."] if lost else []
    lines += [f"{listing(gained)} can now be estimated."] if gained else []
    key = {name: f for name, f in figures.items() if f["key"]}
    moved = {name: f for name, f in (key or figures).items() if name not in gained + lost and change_text(f)}
    if moved:
        name = max(moved, key=lambda name: abs(change_of(moved[name])))
        figure = moved[name]
        lines.append(
            f"The {'key ' * bool(key)}sigma that changes most is that of {name}: from "
            f"{sigma_text(figure['sigma_before'])} "
            f"to {sigma_text(figure['sigma_after'], figure['unit'])} ({change_text(figure)})."
        )
    return " ".join(lines) or f"No {'key ' * bool(key)}sigma changes."


def _moved_targets(document: Document) -> list[str]:
    lines = []
    for words, before, after in (
        ("Now missed", True, False),
        ("Now met", False, True),
        ("Still missed", False, False),
    ):
        found = [
            f"{t['name']} ({demand(t)})"
            for t in document["targets"]
            if (t["met_before"], t["met"]) == (before, after)
        ]
        lines += [f"{words}: {listing(found)}."] if found else []
    if document["cost"] or document["saving"]:
        lines.append(f"The change costs {money(document['cost'])} and saves {money(document['saving'])}.")
    return lines
