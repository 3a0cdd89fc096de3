from pathlib import Path
from typing import Annotated, Any

import typer

import plantrec
from plantrec.cli import options


def command(
    store: Annotated[str, typer.Option(metavar="URL", help="A SQLite file, or a postgresql:// URL.")],
    case: Annotated[
        str | None,
        typer.Argument(
            metavar="[CASE]", help="A case, or its name in the store. Not needed if the store has only one."
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="The first time to take in.")
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="TIME", help="The last time to take in. A date means all that day."),
    ] = None,
    out: options.Out = None,
    as_json: options.Json = False,
    everything: options.Everything = False,
) -> None:
    """Report on any span of a store, without solving again."""
    which: Any = case
    if case and ((Path(case) / "case.toml").is_file() or (case.endswith(".toml") and Path(case).is_file())):
        which = plantrec.load(case)
    report = plantrec.report(store, which, start=start, end=end)
    if out is not None:
        report.save(out)
    options.show(report, as_json, everything)
    if out is not None and not as_json:
        print(f"\nThe reports are in {out}; open report.html.")
