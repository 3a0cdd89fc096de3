"""What `check` says: the model, and what its sensors can see."""

from __future__ import annotations

from collections import Counter

import numpy as np

from plantrec.errors import listing
from plantrec.reports import verdict
from plantrec.reports.check import isolation, network
from plantrec.reports.document import FORMAT, Document, unobservable
from plantrec.reports.layout import blocks, bullets, count, paragraph, table
from plantrec.solver.solution import Class, Solution


def check_document(solution: Solution, assumed: bool) -> Document:
    model, plant = solution.model, solution.model.plant
    dependent = np.flatnonzero(solution.problem.on & ~solution.linearisation.structure.independent)
    reading = np.isfinite(solution.snapshot.values)
    spots = unobservable(solution)
    document = {
        "format": FORMAT,
        "title": plant.title,
        "redundancy": solution.redundancy,
        "readings_assumed": assumed,
        "equations": {
            name: (equation.text or str(equation.constraint.expr))
            + (f" (when {equation.when})" if equation.when else "")
            for row, (name, equation) in enumerate(plant.builder.equations.items())
            if not equation.hidden and (solution.problem.on[row] or equation.when)
        },
        "dependent_equations": [model.equation_names[row] for row in dependent],
        "variables": {
            model.names[i]: {"class": solution.classes[i].value, "unit": model.units[i]}
            for i in model.visible
        },
        "sensors": {
            sensor.tag: {
                "measures": sensor.measures,
                "checked": bool(solution.checked[i]),
                "in_service": bool(reading[i]),
            }
            for i, sensor in enumerate(plant.sensors)
        },
        "unobservable": [spot | {"known": None} for spot in spots] if assumed else spots,
        "warnings": list(plant.builder.warnings if assumed else solution.warnings),
    }
    for study in (network, isolation):
        study.extend_check(document, solution)
    return document


def check_text(document: Document, everything: bool = False) -> str:
    most = None if everything else 400
    sensors, equations = document["sensors"], document["equations"]
    classes = Counter(variable["class"] for variable in document["variables"].values())
    lead = [
        f"The model has {count(len(equations), 'equation')}, {count(classes.total(), 'variable')} and "
        f"{count(len(sensors), 'sensor')}, with {count(document['redundancy'], 'redundancy', 'redundancies')}."
    ]
    if not document["redundancy"]:
        lead.append("No reading can be checked against the others.")
    elif unchecked := [
        tag for tag, sensor in sensors.items() if sensor["in_service"] and not sensor["checked"]
    ]:
        lead.append(f"Nothing checks {listing(unchecked, 'or', most=12)}: an error there would go unnoticed.")
    lead += verdict.blind_spots(document)[: None if everything else 12] or [
        "Every variable can be estimated."
    ]
    if dependent := [f'"{name}"' for name in document["dependent_equations"]]:
        lead.append(
            f"{listing(dependent)} {'adds' if len(dependent) == 1 else 'add'} "
            "nothing to the other equations, which is harmless."
        )
    if document["readings_assumed"]:
        lead.append("Sensors without a reading were taken to work, at values that satisfy the equations.")
    names = {
        kind: [name for name, v in document["variables"].items() if v["class"] == kind] for kind in Class
    }
    listed = [paragraph(f"{name}: {text}", "  ", "      ") for name, text in list(equations.items())[:most]]
    if len(listed) < len(equations):
        listed.append(f"  ... and {len(equations) - len(listed):,} more (--all shows them).")
    return blocks(
        "\n".join(paragraph(sentence) for sentence in lead),
        bullets("Warnings", document["warnings"]),
        "\n".join(
            [
                "Variables",
                *(
                    paragraph(
                        f"{kind.value} ({len(found)}): {listing(found, most=most or len(found))}",
                        "  ",
                        "      ",
                    )
                    for kind, found in names.items()
                    if found
                ),
            ]
        ),
        "\n".join(["Equations", *listed]) if listed else "",
        table(
            "Sensors",
            ["tag", "measures", ""],
            ([tag, s["measures"], _note(s)] for tag, s in sensors.items() if tag != s["measures"]),
            most,
        ),
        *(part for study in (network, isolation) for part in study.check_sections(document, most and 60)),
    )


def _note(sensor: Document) -> str:
    return "out of service" if not sensor["in_service"] else "checked" if sensor["checked"] else "unchecked"
