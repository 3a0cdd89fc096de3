"""The arguments and options that commands share."""

import contextlib
import functools
import inspect
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from plantrec.cli.startup import import_scipy_lightly
from plantrec.errors import InputError

Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Everything = Annotated[bool, typer.Option("--all", help="Print long tables in full.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the reports and tables to this folder.")]
Data = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Readings in place of the case's: tag,value rows, or tags as columns."),
]
Solver = Annotated[
    str, typer.Option(metavar="NAME", help="embedded, idaes, or the path of an AMPL-protocol executable.")
]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="The time allowed for one solve.")]
Sensitivities = Annotated[
    str, typer.Option(metavar="KIND", help="linearised (Heyen's matrix), or full (with the Hessian).")
]
GrossErrors = Annotated[
    str | None, typer.Option(metavar="METHOD", help="report (the default), eliminate, relax or robust.")
]
Confidence = Annotated[
    float | None, typer.Option(metavar="LEVEL", help="The confidence level of the tests; 0.95 by default.")
]
Threshold = Annotated[
    float | None,
    typer.Option(metavar="Z", help="A plain limit on each sensor's z, with no correction for many tests."),
]


def _keyword(name: str, kind: Any, *flags: str, **option: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, typer.Option(*flags, **option)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


_CASE = Annotated[Path, typer.Argument(metavar="CASE", help="A case file, or a folder that holds case.toml.")]
_TABLE_FLAGS = {
    "sheet": ("NAME", "The sheet of a workbook."),
    "encoding": ("NAME", "The encoding of a text table, such as cp1252."),
    "decimal": ("MARK", "The decimal mark: point or comma."),
    "date_order": ("ORDER", "dmy, mdy or ymd."),
    "timezone": ("ZONE", "The zone of time stamps that name none, such as Europe/Paris."),
}
_CASE_OPTIONS = [
    _keyword("set_", list[str], "--set", metavar="NAME=VALUE", help="Override a parameter. May be repeated."),
    *(_keyword(name, str, metavar=metavar, help=text) for name, (metavar, text) in _TABLE_FLAGS.items()),
    _keyword("table", list[str], metavar="KEY=VALUE", help="Any other key of [tables]. May be repeated."),
]


def with_case(command: Callable[..., None]) -> Callable[..., None]:
    """The command's first parameter becomes the CASE argument, with --set and the options for tables.

    The command receives the loaded case.
    """
    first, *others = inspect.signature(command, eval_str=True).parameters.values()

    @functools.wraps(command)
    def loading(case: Path, set_: list[str] | None, table: list[str] | None, **options: Any) -> None:
        import_scipy_lightly()
        from plantrec.models.case_file import load_with

        flags = {name: value for name in _TABLE_FLAGS if (value := options.pop(name)) is not None}
        parameters = {name: literal(text) for name, text in assignments(set_, "--set").items()}
        with contextlib.redirect_stdout(sys.stderr):  # whatever a user's model prints must not spoil --json
            loaded = load_with(case, parameters, assignments(table, "--table") | flags)
        command(loaded, **options)

    parameters = [first.replace(annotation=_CASE), *others, *_CASE_OPTIONS]
    loading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    loading.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return loading


def assignments(items: list[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for item in items or ():
        name, equals, text = item.partition("=")
        if not equals or not name.strip():
            raise InputError(f'{flag} takes NAME=VALUE, not "{item}".')
        found[name.strip()] = text.strip()
    return found


def literal(text: str) -> Any:
    """A value as a case file would hold it. What is not a number, a list or true/false is text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return text


def show(report: Any, as_json: bool, everything: bool = False) -> None:
    """Print anything that has to_dict() and to_text(everything)."""
    if not as_json:
        print(report.to_text(everything), end="")
        return
    from plantrec.reports.files import json_text

    print(report.to_json() if hasattr(report, "to_json") else json_text(report.to_dict()), end="")
