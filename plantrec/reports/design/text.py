"""A design report's tables, and the report as text."""

from __future__ import annotations

from typing import NamedTuple

from plantrec.errors import listing
from plantrec.reports.design import words
from plantrec.reports.design.words import money, sigma_text
from plantrec.reports.document import Document
from plantrec.reports.layout import blocks, bullets, paragraph, table
from plantrec.reports.rounding import by_sigma, fixed, percent


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    most: int  # rows shown in the terminal


def design_text(document: Document, everything: bool = False) -> str:
    lead = [words.verdict(document), *words.actions(document)]
    shown = [sensor_table(document), target_table(document), figure_table(document)]
    if document["question"] == "buy":
        shown += [prospect_table(document), curve_table(document)]
    if "worth" in document and (everything or not (document["targets"] or document["sensors"])):
        shown.append(worth_table(document))
    return blocks(
        "\n".join(paragraph(sentence) for sentence in lead),
        bullets("Warnings", document["warnings"], None if everything else 8),
        *(table(part.title, part.header, part.rows, None if everything else part.most) for part in shown),
        paragraph(basis(document)),
    )


def basis(document: Document) -> str:
    sources = document["linearised_at"]
    state = (
        f"the state that the {listing(sources)} give" if sources else "a state that satisfies the equations"
    )
    marked = any(figure["assumed"] for figure in document["figures"].values())
    return f"Sigmas are linearised at {state}." + " A * marks one that rests on made-up values." * marked


def sensor_table(document: Document) -> Table:
    title = {"buy": "To buy", "drop": "To drop", "what-if": "Changes"}[document["question"]]
    priced = document.get("priced", any(sensor["cost"] for sensor in document["sensors"]))
    rows = [
        [
            s["tag"],
            s["measures"],
            sigma_text(s["sigma"]),
            s["unit"] or "",
            money(s["cost"]) * priced,
            _note(s),
        ]
        for s in document["sensors"]
    ]
    header = [
        "tag",
        "measures",
        ">sigma",
        "unit",
        ">saving" if document["question"] == "drop" else ">cost",
        "note",
    ]
    return Table(title + " for the other targets" * bool(document.get("partial")), header, rows, 60)


def _note(sensor: Document) -> str:
    if sensor["replaces"]:
        return f"replaces {sensor['replaces']}"
    if "sigma_before" in sensor:
        return f"was {sigma_text(sensor['sigma_before'])}"
    return {"add": "added", "remove": "removed"}.get(sensor.get("change", ""), "")


def target_table(document: Document) -> Table:
    rows = [
        [
            t["name"], words.demand(t), words.reached(t, "before"), words.reached(t, "after"),
            words.reached(t, "best") if document["question"] == "buy" else "",
            "met" if t["met"] else "missed",
        ]
        for t in sorted(document["targets"], key=lambda target: target["met"])
    ]  # fmt: skip
    return Table("Targets", ["figure", "target", ">now", ">after", ">with all", "state"], rows, 20)


def figures_shown(document: Document) -> dict[str, Document]:
    """The key figures, and then the others that change, most first."""
    figures = document["figures"]
    moved = [name for name, figure in figures.items() if not figure["key"] and words.change_text(figure)]
    moved.sort(key=lambda name: -abs(words.change_of(figures[name])))
    return {name: figures[name] for name in [*(name for name in figures if figures[name]["key"]), *moved]}


def figure_table(document: Document) -> Table:
    changing = bool(document["sensors"])
    rows = [
        [
            name + " *" * f["assumed"], by_sigma(f["value"], f["sigma_after"] or f["sigma_before"]),
            f["unit"] or "",
            sigma_text(f["sigma_before"]), sigma_text(f["sigma_after"]) * changing, words.change_text(f),
        ]
        for name, f in figures_shown(document).items()
    ]  # fmt: skip
    return Table("Sigmas", ["figure", ">value", "unit", ">now", ">after", ">change"], rows, 20)


def prospect_table(document: Document) -> Table:
    rows = [
        [p["tag"], money(p["cost"]) * document["priced"], percent(p["gain"], 1), words.effect(document, p)]
        for p in document["next_best"]
    ]
    return Table("Next best sensor, each alone", ["tag", ">cost", ">mean gain", "sigmas"], rows, 5)


def curve_table(document: Document) -> Table:
    points, rows, bought = document["curve"]["points"], [], set[str]()
    for point in points if len(points) > 1 else ():
        new, gone = (
            [tag for tag in point["add"] if tag not in bought],
            sorted(bought.difference(point["add"])),
        )
        steps = [f"+{tag}" for tag in new] + [f"-{tag}" for tag in gone]
        step = " ".join(steps) if sum(map(len, steps)) < 36 else f"{len(new)} in, {len(gone)} out"
        score = "not known" if point["score"] is None else fixed(point["score"], 2)
        rows.append([money(point["cost"]), score, "proved" * point["optimal"], step])
        bought = set(point["add"])
    title = f"Cost against accuracy ({score_label(document)})"
    return Table(title, [">cost", ">score", "cheapest", "from the row above"], rows, 8)


def score_label(document: Document) -> str:
    aimed = any(target["kind"] == "sigma" for target in document["targets"])
    return "the worst sigma over " + (
        "its target" if aimed and not document["unreachable"] else "the best within reach"
    )


def worth_table(document: Document) -> Table:
    worth = document["worth"]
    rows = [
        [
            f"{len(loss['tags'])} analyses of {loss['stream']}" if loss["stream"] else loss["tags"][0],
            money(loss["cost"]) if loss["cost"] else "", words.rise_text(loss["rise"]), loss["figure"] or "",
        ]
        for loss in worth["analyses"] + worth["sensors"]
    ]  # fmt: skip
    return Table(
        "If one were dropped, least missed first",
        ["sensor", ">cost", ">largest rise", "in the sigma of"],
        rows,
        15,
    )
