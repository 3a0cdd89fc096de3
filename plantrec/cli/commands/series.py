import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

import plantrec
from plantrec.cli import options


@options.with_case
def command(
    case: Any,
    data: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The history: time, then a column a tag; or time,tag,value rows."),
    ],
    out: options.Out = None,
    gross_errors: options.GrossErrors = None,
    confidence: options.Confidence = None,
    threshold: options.Threshold = None,
    as_json: options.Json = False,
    everything: options.Everything = False,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict",
            help="Exit with 1 if a period has no solution, and with 3 if too many fail the global test.",
        ),
    ] = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Share the periods among N processes.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Share them among the workers of this Dask scheduler."),
    ] = None,
    store: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Also keep every period in this database, as monitor does."),
    ] = None,
    solver: options.Solver = "embedded",
    time_limit: options.TimeLimit = 300.0,
) -> None:
    """Reconcile a history, period by period."""
    with _progress_bar() as progress:
        result = plantrec.series(
            case, data, gross_errors, confidence=confidence, threshold=threshold, out=out, workers=workers,
            scheduler=scheduler, store=store, progress=progress, solver=solver, time_limit=time_limit,
        )  # fmt: skip
    options.show(result, as_json, everything)
    if not as_json:
        print(
            f"\nThe reports are in {out}; open report.html."
            if out
            else "\nAdd --out DIR to keep the periods' results."
        )
    periods = result.to_dict()["periods"]
    if not periods["solved"] or (strict and periods["failed"]):
        raise typer.Exit(1)
    if strict and result.passed is False:
        raise typer.Exit(3)


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[float], None] | None]:
    """On a terminal only, and on standard error."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Reading", total=None)
        yield lambda done: bar.update(
            task, total=1.0, completed=done, description="Reconciling" if done < 1 else "Writing"
        )
