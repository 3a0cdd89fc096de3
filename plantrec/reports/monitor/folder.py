"""The two files that a monitor keeps up to date in its folder."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from plantrec.errors import InputError
from plantrec.reports import files

STATUS, ALARMS = "status.html", "alarms.jsonl"


def mirror_lines(folder: Path, lines: Sequence[str]) -> None:
    """Make alarms.jsonl hold just these lines, whatever a crash left of it. It is only added to where it can
    be, so that a program which follows it sees each line once."""
    path, wanted = folder / ALARMS, "".join(line + "\n" for line in lines).encode()
    try:
        held = path.read_bytes() if path.exists() else None
        if held is None or not wanted.startswith(held):
            files.write_text(path, wanted.decode())
        elif len(wanted) > len(held):
            with path.open("ab") as file:
                file.write(wanted[len(held) :])
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
