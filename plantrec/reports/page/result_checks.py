"""The tests on the result page: suspects, imbalances, and Monte Carlo."""

from __future__ import annotations

from markupsafe import Markup

from plantrec.errors import listing
from plantrec.reports.document import Document
from plantrec.reports.faults.words import explanation_text
from plantrec.reports.layout import count
from plantrec.reports.page.bars import Bar, bars
from plantrec.reports.page.shell import Section, details, note
from plantrec.reports.page.table import Cell, table
from plantrec.reports.page.trend import Limit
from plantrec.reports.rounding import ABSENT, by_sigma, chance, fixed, percent, two_digits
from plantrec.reports.tables import linear_verdict
from plantrec.reports.view import View

BALANCES = 15  # shown at first


def probability(value: float | None) -> Cell:
    return Cell(ABSENT if value is None else chance(value), value)


def suspects(view: View) -> Section:
    found = view.document["gross_errors"]
    if not view.document["suspects"] and found["first"]["passed"] is not False:
        return Section("Suspects", [])
    rows = [
        [
            number, Cell(member["tag"], tone="bad", pick=f"s:{member['tag']}"), sensor["measures"],
            by_sigma(member["bias"], member["bias_sigma"]), two_digits(member["bias_sigma"]),
            member["unit"] or "", fixed(abs(suspect["z"])), probability(sensor["fault_probability"]),
            sensor["state"],
        ]
        for number, suspect in enumerate(view.document["suspects"], 1)
        for member in suspect["members"]
        for sensor in [view.sensors[member["tag"]]]
    ]  # fmt: skip
    header = ["fault", "tag", "measures", ">bias", ">sigma", "unit", ">|z|", ">chance faulty", "state"]
    parts = len({explanation["part"] for explanation in found["explanations"]}) > 1
    explanations = [
        [*[e["part"]] * parts, explanation_text(e["faults"]), probability(e["probability"])]
        for e in found["explanations"]
    ]
    blocks = [
        table(header, rows, title="Testing one sensor at a time", shown=15),
        table(
            [*["part of the plant"] * parts, "explanation", ">chance"],
            explanations,
            title="Likeliest explanations",
            shown=6,
        ),
        _steps(found),
    ]
    remark = (
        "A positive bias is a reading that is too high. No balance can tell apart the sensors of one fault."
    )
    return Section("Suspects", blocks, remark)


def _steps(found: Document) -> Markup:
    steps = [(f"{step['action']} {listing(step['tags'])}", step) for step in found["steps"]]
    outcomes = {True: Cell("passes", tone="good"), False: Cell("fails", tone="bad"), None: Cell("no test")}
    rows = [
        [name, fixed(fit["objective"]), fixed(fit["critical"]), fit["redundancy"], outcomes[fit["passed"]]]
        for name, fit in ([("all readings", found["first"]), *steps] if steps else [])
    ]
    return table(
        ["step", ">objective", ">limit", ">redundancy", "global test"], rows, title="What was done", shown=15
    )


def imbalances(view: View) -> Section:
    every, limit = view.document["balances"], view.document["gross_errors"]["balance_limit"]
    balances = sorted((b for b in every if b["z"] is not None), key=lambda b: -abs(b["z"]))
    charted = [
        Bar(_name(b), (b["reconciled"] or 0) / b["sigma"], _change(b), "bad" * (not b["passed"]), b["z"])
        for b in balances
    ]
    chart = bars(
        charted, title="Imbalance before and after, largest first", x_label="sigmas of the imbalance",
        most=BALANCES, limits=[Limit(side * limit, "limit") for side in (-1, 1)], wide=True,
    )  # fmt: skip
    rows = [
        [
            _name(b), by_sigma(b["imbalance"], b["sigma"]), two_digits(b["sigma"]), _after(b),
            b["unit"] or "", fixed(b["z"]), "within the limit" if b["passed"] else Cell("open", tone="bad"),
            listing(b["tags"], most=6),
        ]
        for b in balances
    ]  # fmt: skip
    header = ["balance", ">before", ">sigma", ">after", "unit", ">z", "with the readings", "sensors"]
    blind = len(every) - len(balances)
    blocks = [
        chart,
        details("The balances, as a table", [table(header, rows, shown=BALANCES)]),
        note(f"Not shown: {count(blind, 'balance')} that the raw readings alone cannot test." * bool(blind)),
    ]
    remark = (
        "In minus out, or left minus right: with the raw readings, and after reconciliation. Balances are "
        "also added up, which cancels the stream between them."
    )
    return Section("Imbalances", blocks, remark)


def _name(balance: Document) -> str:
    parts = balance["equations"]
    return balance["name"] if len(parts) <= 3 else f"{parts[0]} + {len(parts) - 1} more"


def _after(balance: Document) -> str:
    """What is left at the solver's tolerance shows as 0."""
    left = balance["reconciled"]
    return "0" if left is not None and abs(left) < 1e-4 * (balance["sigma"] or 1e-2) else two_digits(left)


def _change(balance: Document) -> str:
    return f"{by_sigma(balance['imbalance'], balance['sigma'])} → {_after(balance)} {balance['unit'] or ''}"


def undetected(view: View) -> Markup:
    found, rows = view.document["gross_errors"], []
    for name, entries in found["undetected"].items():
        for entry in entries[:2]:
            tag, unit = entry["tag"], view.variables[name]["unit"]
            sizes = ((entry["bias"], view.sensors[tag]["unit"]), (entry["shift"], unit))
            cells = (
                ["none is caught", "any amount"]
                if entry["bias"] is None
                else [f"{two_digits(x)} {u or ''}" for x, u in sizes]
            )
            rows.append([name, Cell(tag, pick=f"s:{tag}"), *cells])
    header = [
        "result",
        "sensor",
        f">bias caught {percent(found['power'])} of the time",
        ">moves the result by",
    ]
    return details("Biases that could go unnoticed", [table(header, rows)])


def simulation(view: View) -> Section:
    run = view.document.get("monte_carlo")
    if not run:
        return Section("Monte Carlo", [])
    rows = []
    for name, found in sorted(run["variables"].items(), key=lambda item: not item[1]["misleading"]):
        variable = view.document["variables"][name]
        finest = min(variable["sigma"], found["sigma"]) or variable["sigma"]
        rows.append([
            Cell(name, pick=f"v:{name}"), two_digits(variable["sigma"]), two_digits(found["sigma"]),
            by_sigma(found["low"], finest), by_sigma(found["high"], finest), variable["unit"] or "",
            Cell("misleads", tone="bad") if found["misleading"] else linear_verdict(run, found),
        ])  # fmt: skip
    header = [
        "variable",
        ">linear sigma",
        ">simulated",
        f">{view.level} from",
        ">to",
        "unit",
        "the linear sigma",
    ]
    remark = f"{run['solved']:,} of {run['samples']:,} resampled runs solved."
    return Section("Monte Carlo", [table(header, rows, shown=15)], remark)
