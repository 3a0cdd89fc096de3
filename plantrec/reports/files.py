"""Writing files so that a reader sees the old one or the new one, never a part."""

from __future__ import annotations

import csv
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from plantrec.errors import InputError, listing

_staged: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("staged", default=None)


@contextmanager
def together() -> Iterator[list[tuple[Path, Path]]]:
    """No file of this block is replaced until all are written, so a folder never mixes two reports."""
    if (staged := _staged.get()) is not None:
        yield staged
        return
    staged = []
    token = _staged.set(staged)
    try:
        yield staged
        for _, path in staged:
            with _writing(path), suppress(FileNotFoundError):
                path.open("rb+").close()  # fails on Windows if a spreadsheet has it open
        for temporary, path in staged:
            with _writing(path):
                temporary.replace(path)
    finally:
        _staged.reset(token)
        for temporary, _ in staged:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path to write. It replaces `path` if the block ends well, and is removed if not."""
    path = Path(path)
    temporary = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    with together() as staged, _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        staged.append((temporary, path))
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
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
