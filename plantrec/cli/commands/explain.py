from typing import Annotated, Any

import typer

import plantrec
from plantrec.cli import options


@options.with_case
def command(
    case: Any,
    name: Annotated[str, typer.Argument(metavar="NAME", help="A variable, a result or a sensor's tag.")],
    data: options.Data = None,
    gross_errors: options.GrossErrors = None,
    min_share: Annotated[float, typer.Option(metavar="FRACTION", help="The smallest share to list.")] = 0.01,
    as_json: options.Json = False,
    sensitivities: options.Sensitivities = "linearised",
    solver: options.Solver = "embedded",
    time_limit: options.TimeLimit = 300.0,
) -> None:
    """Show the sensors that a variable rests on, or what rests on a sensor."""
    report = plantrec.explain(
        case, name, data, min_share=min_share, gross_errors=gross_errors, sensitivities=sensitivities,
        solver=solver, time_limit=time_limit,
    )  # fmt: skip
    options.show(report, as_json)
