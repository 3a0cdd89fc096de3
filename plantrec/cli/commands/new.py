from pathlib import Path
from typing import Annotated

import typer

import plantrec
from plantrec.api.new import STARTER, shipped_cases


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")],
    source: Annotated[
        str, typer.Option("--from", metavar="CASE", help=f"One of: {', '.join(shipped_cases())}.")
    ] = STARTER,
    template: Annotated[
        bool,
        typer.Option(
            "--template", help="Add sensors.xlsx, a workbook of the sensors. --from may then be a path."
        ),
    ] = False,
) -> None:
    """Start a working case."""
    written = plantrec.new(folder, source, template=template)
    print(f"Wrote {', '.join(path.name for path in written)} in {folder}.")
    if template:
        print(
            'To use the workbook, put sensors = "sensors.xlsx" and correlations =\n'
            '"sensors.xlsx" at the top of the case, in place of those tables.'
        )
    if len(written) > template:
        print(f"Next: plantrec run {folder}")
