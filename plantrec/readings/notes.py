"""Warnings about a table: one for each kind of trouble, however often it occurs."""

from __future__ import annotations

from collections.abc import Sequence

from plantrec.errors import listing, nearest
from plantrec.readings.cells import quoted


class Notes:
    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._count: dict[str, int] = {}

    def add(self, message: str, kind: str | None = None, count: int = 1) -> None:
        """Keep the first message of each `kind`, and count the others."""
        self._first.setdefault(kind or message, message)
        if kind:
            self._count[kind] = self._count.get(kind, 0) + count

    def clear(self) -> None:
        self._first.clear()
        self._count.clear()

    def messages(self) -> tuple[str, ...]:
        return tuple(
            text
            + (f" There are {more:,} more like it." if more > 1 else " There is one more like it." * more)
            for kind, text in self._first.items()
            for more in [max(self._count.get(kind, 1) - 1, 0)]
        )

    def mismatch(
        self, source: str, unknown: Sequence[str], lacking: Sequence[str], known: Sequence[str]
    ) -> None:
        """Report the file's tags that the case does not know, and the sensors that the file lacks."""
        if unknown:
            names = with_nearest(unknown, lacking, known)
            self.add(f"{source}: the case has no sensor {names}; not used.")
        if lacking:
            self.add(f"{source} has no reading for {with_nearest(lacking, unknown, word='and')}.")


def with_nearest(names: Sequence[str], *candidates: Sequence[str], word: str = "or") -> str:
    """A list of names, each with its nearest match from the first of `candidates` that has one."""
    shown = []
    for name in names[:8]:
        match = next(filter(None, (nearest(name, group[:5000]) for group in candidates)), None)
        shown.append(quoted(name) + (f" (nearest: {quoted(match)})" if match else ""))
    return listing([*shown, *names[8:]], word)
