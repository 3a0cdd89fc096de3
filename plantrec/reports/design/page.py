"""A design report as a page, with its curve of cost against accuracy."""

from __future__ import annotations

from plantrec.reports import page as kit
from plantrec.reports.design import text, words
from plantrec.reports.document import Document
from plantrec.reports.rounding import percent

CHARTS = 8  # of single figures
KINDS = {"buy": "Sensor design", "drop": "Sensors to drop", "what-if": "What if"}


def design_page(document: Document) -> str:
    sections = [_section(text.sensor_table(document)), _section(text.target_table(document))]
    if document["question"] == "buy":
        sections.append(_section(text.curve_table(document), *_curves(document)))
    sections.append(_section(text.figure_table(document), _changes(document), note=text.basis(document)))
    if document["question"] == "buy":
        note = "The mean gain is the average fall in the sigmas of the key figures that are known now."
        sections.append(_section(text.prospect_table(document), _gains(document), note=note))
    if "worth" in document:
        note = "Each row stands alone: two sensors that back each other up cannot both go."
        sections.append(_section(text.worth_table(document), note=note))
    return kit.page(
        document["title"], kind=KINDS[document["question"]], verdict=words.verdict(document),
        tone=words.tone(document),
        actions=words.actions(document), warnings=document["warnings"], figures=_headlines(document),
        sections=sections, provenance=document["provenance"],
    )  # fmt: skip


def design_card(document: Document) -> str:
    tables = (text.sensor_table(document), text.target_table(document), text.figure_table(document))
    return kit.card(
        document["title"] or KINDS[document["question"]], verdict=words.verdict(document),
        tone=words.tone(document),
        actions=[*words.actions(document), *document["warnings"]], footnote=text.basis(document),
        tables=[_filled(table) for table in tables if table.rows],
    )  # fmt: skip


def _filled(table: text.Table) -> tuple[list[str], list[list[str]]]:
    """Without the empty columns."""
    kept = [k for k in range(len(table.header)) if any(row[k] for row in table.rows)]
    return [table.header[k] for k in kept], [[row[k] for k in kept] for row in table.rows]


def _section(table: text.Table, *charts: str, note: str = "") -> kit.Section:
    header, rows = _filled(table)
    return kit.Section(
        table.title, [*charts, kit.table(header, [[_cell(c) for c in row] for row in rows], shown=25)], note
    )


def _cell(content: str) -> kit.Cell:
    try:
        order = float(content.removesuffix(" %").replace(",", ""))
    except ValueError:
        order = None
    return kit.Cell(
        content, order, {"met": "good", "gained": "good", "missed": "bad", "lost": "bad"}.get(content, "")
    )


def _headlines(document: Document) -> list[kit.Figure]:
    figures, targets = [], document["targets"]
    for key, label in (("add", "cost"), ("drop", "saving")):
        if document.get(key):
            proof = "proved the best" if document["optimal"] else "not proved the best"
            figures.append(kit.Figure(f"Sensors to {key}", f"{len(document[key]):,}", proof))
            figures += [kit.Figure(label.capitalize(), words.money(document[label]))] * document["priced"]
    if targets:
        met, before = (sum(target[key] for target in targets) for key in ("met", "met_before"))
        figures.append(
            kit.Figure(
                "Targets met", f"{met} of {len(targets)}", f"{before} now", "bad" * (met < len(targets))
            )
        )
    return figures


def _curves(document: Document) -> list[str]:
    points, references = document["curve"]["points"], document["curve"]["references"]
    if len(points) < 2:
        return []
    limits = {target["name"]: target["limit"] for target in document["targets"] if target["kind"] == "sigma"}
    figures, costs = document["figures"], [point["cost"] for point in points]
    markers = [kit.Marker(document["budget"]["limit"], "budget", "warn")] if document["budget"] else []
    x_label = "cost" if document["priced"] else "sensors bought"
    # The last of the accuracy can cost many times the rest, and would squeeze all that matters into a corner.
    reach = max(document["cost"] or 0, costs[-2], *(marker.x for marker in markers))
    kept = len(points) - (len(points) > 3 and costs[-1] > 2 * reach)

    def chart(
        ys: list[float | None],
        chosen: float | None,
        title: str,
        unit: str | None,
        limit: float | None,
        wide: bool,
    ) -> str:
        series = [kit.Series("cheapest sets", costs[:kept], ys[:kept], kind="step")]
        series.append(kit.Series("set", costs[:kept], ys[:kept], kind="points", tone="muted"))
        if document["add"] and chosen is not None:
            series.append(kit.Series("chosen", [document["cost"]], [chosen], kind="points", tone="good"))
        lines = [] if limit is None else [kit.Limit(limit, "target")]
        return kit.trend(
            series, title=title, unit=unit, x_label=x_label, limits=lines, markers=markers, wide=wide
        )

    alone = len(references) == 1
    singles = [
        chart(
            [p["sigmas"][name] for p in points], figures[name]["sigma_after"], f"Sigma of {name}",
            figures[name]["unit"], limits.get(name), alone,
        )
        for name in list(references)[:CHARTS]
    ]  # fmt: skip
    if alone:
        return singles
    afters = [figures[name]["sigma_after"] for name in references]
    score = (
        None
        if None in afters
        else max(a / sigma for a, sigma in zip(afters, references.values(), strict=True))
    )
    limit = 1.0 if limits and not document["unreachable"] else None
    title = text.score_label(document).capitalize()
    return [chart([point["score"] for point in points], score, title, None, limit, True), kit.grid(singles)]


def _changes(document: Document) -> str:
    rows = [
        kit.Bar(
            name,
            100 * f["sigma_after"] / f["sigma_before"],
            words.change_text(f) or "no change",
            before=100.0,
        )
        for name, f in text.figures_shown(document).items()
        if f["sigma_before"] and f["sigma_after"] is not None
    ]
    if not rows or not document["sensors"]:
        return ""
    return kit.bars(
        rows, title="Sigma, in per cent of what it is now", legend=("now", "after"), most=15, wide=True
    )


def _gains(document: Document) -> str:
    rows = [
        kit.Bar(p["tag"], 100 * p["gain"], percent(p["gain"], 1))
        for p in document["next_best"]
        if p["gain"] > 5e-4
    ]
    return kit.bars(rows[:12], title="Mean gain", x_label="%", wide=True) if len(rows) > 1 else ""
