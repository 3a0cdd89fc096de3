"""Writing files so that a reader sees the old one or the new one, never a part."""

from __future__ import annotations

import csv
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from plantrec.errors import InputError, listing


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path to write. It replaces `path` if the block ends well, and is removed if not."""
    path = Path(path)
    temporary = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Close it if another program has it open, or choose "
            "another folder."
        ) from None


def protect(paths: Iterable[Path], unless: Path) -> None:
    """Refuse to replace tables that may be the user's own. `unless` is the file that marks an earlier report."""
    if not unless.exists() and (taken := [path.name for path in paths if path.exists()]):
        raise InputError(
            f"The report would overwrite {listing(taken)} in {unless.parent}, which no earlier report wrote. "
            "Choose another folder."
        )


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def json_text(document: Any) -> str:
    return json.dumps(document, allow_nan=False) + "\n"


def number(value: Any) -> float | None:
    """For JSON, which has no NaN."""
    return float(value) if value is not None and math.isfinite(value) else None


def numbers(values: Any) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
        else cell
    )


def write_csv(
    path: str | os.PathLike[str], rows: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()
) -> None:
    """`columns` defaults to the keys of the rows. Text beyond ASCII gets the byte-order mark that Excel needs."""
    rows = list(rows)
    names = list(columns) or list(dict.fromkeys(key for row in rows for key in row))
    cells = [[inert(name) for name in names], *([inert(row.get(name)) for name in names] for row in rows)]
    plain = all(cell.isascii() for line in cells for cell in line if isinstance(cell, str))
    with (
        atomic(path) as temporary,
        temporary.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file,
    ):
        csv.writer(file).writerows(cells)
