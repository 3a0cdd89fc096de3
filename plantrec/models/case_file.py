"""Reading a case from its TOML file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import tomli

from plantrec.errors import InputError
from plantrec.models.case import Case, Plant, Source, case_of
from plantrec.models.schema import validate
from plantrec.readings.options import TableOptions
from plantrec.readings.text import read_text


def load(path: str | PathLike[str], /, **parameters: Any) -> Case:
    """Read a case from a .toml file, or from a folder that holds case.toml. Keywords override its parameters."""
    return load_with(path, parameters, {})


def load_with(path: str | PathLike[str], parameters: Mapping[str, Any], tables: Mapping[str, Any]) -> Case:
    """`tables` overrides keys of the case's [tables]."""
    file = Path(path)
    if file.is_dir():
        file = file / "case.toml"
    if not file.exists():
        raise InputError(f'There is no case at {file}. Check the path, or start one with "plantrec new DIR".')
    text = read_text(file)
    sections = _parse(text, file.name)
    validate(TableOptions, dict(tables), "the command line")
    if tables and isinstance(sections.setdefault("tables", {}), dict):
        sections["tables"].update(tables)
    return case_of(Plant(Source(sections, file.parent.resolve(), file.name, text, dict(parameters))))


def _parse(text: str, place: str) -> dict[str, Any]:
    try:
        return tomli.loads(text)  # the compiled original of tomllib, and twice as quick
    except RecursionError:
        raise InputError(f"{place}: its brackets are nested too deeply to read. Flatten them.") from None
    except ValueError as error:
        found = re.search(r"(.*) \(at line (\d+), column (\d+)\)", str(error))
        if not found:
            raise InputError(f"{place} is not valid TOML: {str(error)[:200]}.") from None
        line = text.split("\n")[int(found[2]) - 1].strip()
        raise InputError(
            f"{place}, line {found[2]}, column {found[3]}: {found[1]}.{_advice(found[1], line)}\n    {line[:200]}"
        ) from None


def _advice(problem: str, line: str) -> str:
    if re.search("[“”‘’„]", line):
        return ' Use straight quotes (").'
    if "overwrite" in problem or "twice" in problem or "Duplicate" in problem:
        return " Each name may stand only once."
    if re.search(r"=\s*-?\d+,\d", line):
        return " Numbers take a decimal point."
    if "\\" in line:
        return " Write paths with forward slashes."
    if not line.partition("=")[0].isascii():
        return " Put a name with letters other than A to Z in quotes."
    return ' Text, equations and percentages go in quotes, like sigma = "2%".'
