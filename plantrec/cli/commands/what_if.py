import contextlib
import re
import sys
from typing import Annotated, Any

import typer

import plantrec
from plantrec.cli import options
from plantrec.cli.commands.design import Figures
from plantrec.errors import InputError

_SIGMA_AND_UNIT = re.compile(r"([-+.\deE]+)\s+([^%\s].*)")


@options.with_case
def command(
    case: Any,
    add: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TAG|NAME=SIGMA",
            help='A candidate, or a new sensor such as F2=1% or "S1.T=0.5 degC". May be repeated.',
        ),
    ] = None,
    remove: Annotated[
        list[str] | None,
        typer.Option(metavar="TAG", help="A sensor, or a pattern, to do without. May be repeated."),
    ] = None,
    improve: Annotated[
        list[str] | None, typer.Option(metavar="TAG=SIGMA", help="A sensor's new sigma. May be repeated.")
    ] = None,
    figure: Figures = None,
    data: options.Data = None,
    out: options.Out = None,
    as_json: options.Json = False,
    everything: options.Everything = False,
    solver: options.Solver = "embedded",
) -> None:
    """Show the sigmas before and after a change of sensors."""
    sigmas = dict(_sigma(item) for item in improve or ())
    with contextlib.redirect_stdout(sys.stderr):  # a user's model is built again, and may print
        result = plantrec.what_if(
            case,
            data,
            add=_sensors(add or []),
            remove=remove or (),
            improve=sigmas,
            figures=figure or (),
            solver=solver,
        )
    if out is not None:
        result.save(out)
    options.show(result, as_json, everything)
    if out is not None and not as_json:
        print(f"\nThe reports are in {out}; open what-if.html.")


def _sigma(item: str) -> tuple[str, Any]:
    tag, _, text = (part.strip() for part in item.rpartition("="))  # a tag may hold "=", a sigma never
    if not tag:
        raise InputError(f'--improve takes TAG=SIGMA, not "{item}".')
    return tag, options.literal(text)


def _sensors(items: list[str]) -> dict[str, dict[str, Any] | None]:
    sensors: dict[str, dict[str, Any] | None] = {}
    for number, item in enumerate(items, 1):
        measures, _, sigma = (part.strip() for part in item.rpartition("="))
        if not measures:  # a tag, which may begin with "=" as in IEC 81346
            sensors[item.strip()] = None
            continue
        found = _SIGMA_AND_UNIT.fullmatch(sigma)
        keys = (
            {"sigma": options.literal(found[1]), "unit": found[2]}
            if found
            else {"sigma": options.literal(sigma)}
        )
        sensors[f"new-{number}"] = {"measures": measures, **keys}
    return sensors
