"""Reactions as engineers write them, and a first solution of their equilibria."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Set

from plantrec.errors import InputError, did_you_mean
from plantrec.models.thermo.algebra import P_REFERENCE, R
from plantrec.models.thermo.components import Component

_ARROW = re.compile(r"<=>|<->|->|=>|→|⇌|=")
_TERM = re.compile(r"(\d+\.?\d*|\.\d+)(?:/([1-9]\d*))?\s*\*?\s*(.+)")
Reaction = Mapping[str, float]


def parse_reaction(text: str, components: Mapping[str, Component], place: str) -> dict[str, float]:
    """The moles of each species made (negative: used) by "N2 + 3 H2 = 2 NH3"."""
    place = f'{place}, reaction "{text}"'
    sides = _ARROW.split(text)
    if len(sides) != 2:
        raise InputError(f'{place}: write it with one "=", like "N2 + 3 H2 = 2 NH3".')
    moles: dict[str, float] = {}
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in (term.strip() for term in side.split("+")):
            match = None if term in components else _TERM.fullmatch(term)
            count, name = (float(match[1]) / float(match[2] or 1), match[3]) if match else (1.0, term)
            if name not in components:
                raise InputError(f'{place}: "{name}" is not a component.{did_you_mean(name, components)}')
            moles[name] = moles.get(name, 0.0) + sign * count
    moles = {name: count for name, count in moles.items() if count}
    if not moles or min(moles.values()) > 0 or max(moles.values()) < 0:
        raise InputError(f"{place}: it must use something and make something else.")
    _check_balance(moles, components, place)
    return moles


def _check_balance(moles: Reaction, components: Mapping[str, Component], place: str) -> None:
    """By element where every formula is known, and always by mass."""
    formulas = {name: components[name].elements or {} for name in moles}
    contents = {"mass (g)": ({name: 1000 * components[name].molar_mass for name in moles}, 1e-3)}
    if all(formulas.values()):
        elements = sorted({element for formula in formulas.values() for element in formula})
        contents = {
            **{e: ({name: f.get(e, 0) for name, f in formulas.items()}, 1e-6) for e in elements},
            **contents,
        }
    for what, (content, tolerance) in contents.items():
        left, right = (
            sum(abs(n) * content[name] for name, n in moles.items() if n * sign > 0) for sign in (-1, 1)
        )
        if abs(left - right) > tolerance * max(left, right):
            raise InputError(
                f"{place}: {what} does not balance: {left:.7g} on the left and {right:.7g} on the right."
            )


def can_react(reaction: Reaction, present: Set[str]) -> bool:
    """Whether all the reactants, or all the products, are there."""
    return any(
        all(name in present for name, moles in reaction.items() if moles * sign > 0) for sign in (-1, 1)
    )


def equilibrium_extents(
    components: Mapping[str, Component],
    reactions: Mapping[str, Reaction],
    fed: Mapping[str, float],
    first: Mapping[str, float],
    temperatures: Mapping[str, float],
    P: float,
) -> tuple[dict[str, float], dict[str, float]]:
    """The moles and the extents of an ideal gas in which the reactions with a temperature are at equilibrium.

    Each reaction is brought to rest in turn, which lowers the Gibbs energy at every step.
    """
    from fluids.numerics import brenth

    extents, trace = dict(first), 1e-25 * sum(fed.values())
    moles = {
        name: max(n + sum(r.get(name, 0.0) * first[key] for key, r in reactions.items()), trace)
        for name, n in fed.items()
    }
    pull = {
        key: sum(
            n * (components[name].gibbs_energy(T) / (R * T) + math.log(P / P_REFERENCE))
            for name, n in reactions[key].items()
        )
        for key, T in temperatures.items()
    }
    for _ in range(40):
        moved = 0.0
        for key, standard in pull.items():
            reaction = reactions[key]
            back = min(moles[name] / n for name, n in reaction.items() if n > 0)
            span = back + min(-moles[name] / n for name, n in reaction.items() if n < 0)

            def shifted(
                logit: float, reaction: Reaction = reaction, back: float = back, span: float = span
            ) -> dict[str, float]:
                # Measured from the nearer end of the range, so that a trace keeps its digits.
                end, rest = (-back, span) if logit < 0 else (span - back, -span)
                step = rest / (1 + math.exp(abs(logit)))
                return {name: max(moles[name] + n * end, 0.0) + n * step for name, n in reaction.items()}

            def affinity(logit: float, reaction: Reaction = reaction, standard: float = standard) -> float:
                after = {**moles, **shifted(logit)}
                total = sum(after.values())
                return standard + sum(
                    n * math.log(max(after[name], trace) / total) for name, n in reaction.items()
                )

            low, high = affinity(-50.0), affinity(50.0)
            logit = (
                -50.0
                if low >= 0
                else 50.0
                if high <= 0
                else brenth(affinity, -50.0, 50.0, fa=low, fb=high, xtol=1e-6)
            )
            step = span / (1 + math.exp(-logit)) - back
            moles.update({name: max(amount, trace) for name, amount in shifted(logit).items()})
            extents[key] += step
            moved = max(moved, abs(step))
        if len(pull) == 1 or moved < 1e-5 * sum(fed.values()):
            break
    return moles, extents
