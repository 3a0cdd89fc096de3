"""Plain text for 80 columns. It reads the same in a terminal, a pipe and a file."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Sequence

WIDTH = 80

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Users' names cannot move the cursor or recolour the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def paragraph(text: str, first: str = "", rest: str | None = None) -> str:
    glued = printable(text).replace(" %", "\0%").replace(" ± ", "\0±\0")
    indent = " " * len(first) if rest is None else rest
    lines = textwrap.wrap(
        glued,
        WIDTH,
        initial_indent=first,
        subsequent_indent=indent,
        break_on_hyphens=False,
        break_long_words=False,
    )
    return "\n".join(lines).replace("\0", " ")


def bullets(title: str, items: Sequence[str], most: int | None = None) -> str:
    lines = [paragraph(item, "  - ") for item in items[:most]]
    if len(items) > len(lines):
        lines.append(f"  ... and {len(items) - len(lines):,} more (--all shows them).")
    return "\n".join([title, *lines]) if items else ""


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], most: int | None = None) -> str:
    """A heading that starts with ">" is right-aligned. Empty columns are left out, and no name is ever cut."""
    rows = list(rows)
    if not rows:
        return ""
    shown = [[printable(cell) for cell in row] for row in rows[:most]]
    columns = [i for i in range(len(header)) if any(row[i] for row in shown)]
    lines = [[name.lstrip(">") for name in header], *shown]
    widths = {i: max(len(line[i]) for line in lines) for i in columns}
    # Where the table is too wide, the longest names of the first column get a line of their own.
    first = columns[0]
    widths[first] = max(
        min(widths[first], 12), widths[first] - max(0, sum(widths.values()) + 2 * len(columns) - WIDTH)
    )
    text = [title] if title else []
    for line in lines:
        if len(line[first]) > widths[first]:
            text.append(f"  {line[first]}")
            line = ["" if i == first else cell for i, cell in enumerate(line)]
        cells = (
            line[i].rjust(widths[i]) if header[i].startswith(">") else line[i].ljust(widths[i])
            for i in columns
        )
        text.append(f"  {'  '.join(cells)}".rstrip())
    if len(rows) > len(shown):
        text.append(f"  ... and {len(rows) - len(shown):,} more (--all shows them).")
    return "\n".join(text)


def blocks(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part) + "\n"


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
