"""A working case to start from."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.reports.files import atomic

STARTER = "separator"


def shipped_cases() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel, or a checkout.
    folder = package / "cases" if (package / "cases").is_dir() else package.parent / "cases"
    return {file.parent.name: file.parent for file in sorted(folder.glob("*/case.toml"))}


def new(
    folder: str | PathLike[str], source: str | PathLike[str] = STARTER, *, template: bool = False
) -> list[Path]:
    """Copy a shipped case into `folder`, and return the files written. Nothing is ever overwritten.

    `template` adds sensors.xlsx, a workbook of the sensors and correlations. With it, `source` may also be
    the path of any case, and then only the workbook is written.
    """
    folder, cases = Path(folder), shipped_cases()
    if str(source) in cases:
        origin = cases[str(source)]
        files = {
            folder / f.relative_to(origin): f
            for f in sorted(origin.rglob("*"))
            if f.is_file() and "__pycache__" not in f.parts
        }
    elif template and Path(source).exists():
        origin, files = Path(source), {}
    else:
        raise InputError(
            f'No shipped case is named "{source}".{did_you_mean(str(source), cases)} '
            f"There are {listing(cases, most=20)}."
        )
    written = [*files, *([folder / "sensors.xlsx"] if template else [])]
    if taken := [str(path) for path in written if path.exists()]:
        raise InputError(f"{listing(taken)} would be overwritten. Choose another folder.")
    if template:
        from plantrec.models.case_file import load
        from plantrec.reports.excel.template import write_template

        write_template(load(origin), written[-1])
    for target, file in files.items():
        with atomic(target) as temporary:
            temporary.write_bytes(file.read_bytes())
    return written
