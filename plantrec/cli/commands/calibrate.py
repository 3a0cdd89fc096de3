from pathlib import Path
from typing import Annotated, Any

import typer

import plantrec
from plantrec.cli import options


@options.with_case
def command(
    case: Any,
    data: Annotated[Path, typer.Option(metavar="FILE", help="A history: time, then a column for each tag.")],
    suspects: Annotated[
        str | None, typer.Option(metavar="TAGS", help="Sensors to fit, with commas between, or none.")
    ] = None,
    parameters: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Parameters to fit, with commas between, or none.")
    ] = None,
    terms: Annotated[
        str | None, typer.Option(metavar="KINDS", help="slope, offset, or slope,offset.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="gls (the default), or ols: the paper's least squares.")
    ] = None,
    noise: Annotated[
        str | None, typer.Option(metavar="KIND", help="estimated from the data (the default), or as stated.")
    ] = None,
    screen: Annotated[
        bool | None, typer.Option(help="Leave out spikes, and jumps of an inventory. On by default.")
    ] = None,
    confidence: options.Confidence = None,
    out: options.Out = None,
    as_json: options.Json = False,
    everything: options.Everything = False,
) -> None:
    """Fit sensors' slopes and offsets, and model parameters, to a history."""
    result = plantrec.calibrate(
        case, data, suspects=_names(suspects), parameters=_names(parameters), terms=_names(terms), method=method,
        noise=noise, screen=screen, confidence=confidence,
    )  # fmt: skip
    if out is not None:
        result.save(out)
    options.show(result, as_json, everything)
    if out is not None and not as_json:
        print(f"\nThe reports are in {out}; open calibration.html.")


def _names(text: str | None) -> list[str] | None:
    if text is None:
        return None
    return [] if text == "none" else [name.strip() for name in text.split(",") if name.strip()]
