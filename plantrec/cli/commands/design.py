import contextlib
import sys
from typing import Annotated, Any

import typer

import plantrec
from plantrec.cli import options

Figures = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="A further key figure: a name, a pattern or an expression. May be repeated."
    ),
]


@options.with_case
def command(
    case: Any,
    data: options.Data = None,
    budget: Annotated[
        float | None, typer.Option(metavar="COST", help="Also find the most accurate set within this cost.")
    ] = None,
    drop: Annotated[
        bool, typer.Option("--drop", help="Find the installed sensors that can be spared.")
    ] = False,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="TAG", help="A sensor, or a pattern, never to drop. May be repeated."),
    ] = None,
    allowance: Annotated[
        float,
        typer.Option(
            metavar="PART", help="With --drop and no [targets]: the part by which a key sigma may rise."
        ),
    ] = 0.05,
    figure: Figures = None,
    out: options.Out = None,
    as_json: options.Json = False,
    everything: options.Everything = False,
    solver: options.Solver = "embedded",
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="After this, give the best set found and its gap.")
    ] = 60.0,
) -> None:
    """Choose the sensors to buy, or to drop."""
    with contextlib.redirect_stdout(sys.stderr):  # a user's model is built again, and may print
        result = plantrec.design(
            case, data, figures=figure or (), budget=budget, drop=drop, keep=keep or (), allowance=allowance,
            time_limit=time_limit, solver=solver,
        )  # fmt: skip
    if out is not None:
        result.save(out)
    options.show(result, as_json, everything)
    if out is not None and not as_json:
        print(f"\nThe reports are in {out}; open design.html.")
    if result.status not in ("optimal", "time limit"):
        raise typer.Exit(1)
