"""Written equations as pictures need them: their variables, and the network that their sums make."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from plantrec.models.builder import Link
from plantrec.solver.solution import Solution


@dataclass(frozen=True)
class Row:
    name: str
    text: str
    variables: list[str]
    signs: list[int] | None  # of a plain sum: +1 on the left and -1 on the right


def rows_of(solution: Solution) -> list[Row]:
    """The equations in force, and one for each expression that a sensor measures."""
    model, system = solution.model, solution.model.equations
    matrix = system.pattern.matrix(system.evaluate(solution.x)[1]).tocsr()
    bent = system.pattern.row_sums(system.nonlinear_entries) > 0
    definitions, inequalities = set(model.stand_in_rows.tolist()), set(model.slacks.values())
    rows = []
    for i, equation in enumerate(model.plant.builder.equations.values()):
        if not solution.problem.on[i] or (equation.hidden and i not in definitions):
            continue
        within = slice(matrix.indptr[i], matrix.indptr[i + 1])
        columns, slopes = matrix.indices[within].tolist(), matrix.data[within]
        names = [model.known_as[j] for j in columns if j not in model.slacks]
        plain = not (bent[i] or system.constants[i] or i in inequalities or i in definitions)
        plain = (
            plain and len(columns) > 1 and not model.hidden[columns].any() and bool(np.all(abs(slopes) == 1))
        )
        name = "measured expression" if i in definitions else equation.name
        rows.append(Row(name, equation.text or name, names, slopes.astype(int).tolist() if plain else None))
    return rows


def network_of(rows: list[Row]) -> tuple[dict[str, str], list[Link]]:
    """Each plain sum as a unit, and its terms as streams.

    A variable that leaves one sum and enters another joins them. In any further sum it appears again, as a
    feed or a product, so every unit shows exactly its equation. In a plain flow network that never happens.
    """
    sums = {row.name: dict(zip(row.variables, row.signs, strict=True)) for row in rows if row.signs}
    places = defaultdict(list)
    for name, terms in sums.items():
        for variable in terms:
            places[variable].append(name)
    turned = _orientations(sums, places)
    links = []
    for variable, names in places.items():
        sources, targets = ([n for n in names if sums[n][variable] * turned[n] == side] for side in (-1, 1))
        for k in range(max(len(sources), len(targets))):
            source, target = (ends[k] if k < len(ends) else None for ends in (sources, targets))
            links.append(Link(variable, source, target, {"flow": variable}))
    return dict.fromkeys(sums, ""), links


def _orientations(sums: dict[str, dict[str, int]], places: dict[str, list[str]]) -> dict[str, int]:
    """-1 for a sum to be read from right to left, so that what leaves one enters the next.

    Of the two ways to read a connected group, the one that leaves more terms as written is taken.
    """
    turned: dict[str, int] = {}
    for first in sums:
        if first in turned:
            continue
        group, turned[first] = [first], 1
        for name in group:
            for variable, sign in sums[name].items():
                for other in places[variable] if len(places[variable]) == 2 else ():
                    if other not in turned:
                        turned[other] = -turned[name] * sign * sums[other][variable]
                        group.append(other)
        if sum(turned[name] * len(sums[name]) for name in group) < 0:
            turned.update({name: -turned[name] for name in group})
    return turned
