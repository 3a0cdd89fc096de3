"""The errors that users see, and the pieces that their messages share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class PlantrecError(Exception):
    """A failure with a message that says where, what, and what to do."""


class InputError(PlantrecError, ValueError):
    """A case, a table or an argument is wrong. The command line exits with 2."""


class SolveError(PlantrecError, RuntimeError):
    """No state satisfies the model, or the solver found none. The command line exits with 1."""


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most resembles, if any is close."""
    folded = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.casefold()[:200], folded, n=1, cutoff=0.6)
    return folded[matches[0]] if matches else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence with a leading space that suggests the nearest name, or nothing."""
    match = nearest(name, known)
    return f' Did you mean "{match}"?' if match else ""


def listing(names: Iterable[str], word: str = "and", most: int = 8) -> str:
    """Names as a phrase: "A, B and C". A long list ends with a count of the rest."""
    items = list(names)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)
