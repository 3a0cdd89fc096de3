from pathlib import Path
from typing import Annotated, Any

import typer

import plantrec
from plantrec.cli import options


@options.with_case
def command(
    case: Any,
    data: Annotated[Path, typer.Option(metavar="FILE", help="A row for each repeat, a column for each tag.")],
    points: Annotated[
        str | None, typer.Option(metavar="COLUMN", help='The column of operating points; "point" by default.')
    ] = None,
    window: Annotated[
        int | None,
        typer.Option(metavar="ROWS", help="Take each run of this many rows as an operating point."),
    ] = None,
    floor: Annotated[
        float, typer.Option(metavar="FRACTION", help="The least sigma, as a fraction of the stated one.")
    ] = 0.01,
    method: Annotated[
        str,
        typer.Option(metavar="NAME", help="ml (Ragot's), or reml, which suits few repeats at many points."),
    ] = "ml",
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="The level of the intervals.")] = 0.95,
    out: options.Out = None,
    as_json: options.Json = False,
    everything: options.Everything = False,
) -> None:
    """Estimate the sensors' sigmas from repeated readings."""
    result = plantrec.variances(
        case, data, points=points, window=window, floor=floor, method=method, confidence=confidence
    )
    if out is not None:
        result.save(out)
    options.show(result, as_json, everything)
    if out is not None and not as_json:
        print(
            f"\nThe reports are in {out}; open variances.html.\nestimated-sensors.csv is an instrument list."
        )
