"""The command line: parse, call the public API, print."""

from __future__ import annotations

import codecs
import importlib
import io
import json
import sys
from typing import Annotated

import typer

from plantrec.cli.startup import prepare_process
from plantrec.errors import InputError, PlantrecError
from plantrec.version import __version__

COMMANDS = (
    "run",
    "explain",
    "check",
    "new",
    "series",
    "variances",
    "calibrate",
    "monitor",
    "report",
    "design",
    "what_if",
)

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"plantrec {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Data validation and reconciliation for process engineers.

    Start with "plantrec new my-plant", then "plantrec run my-plant".

    Exit codes: 0 done, 1 no solution, 2 bad input, 3 the data fail the global test (with --strict).
    """


for _name in COMMANDS:
    app.command(_name.replace("_", "-"))(importlib.import_module(f"plantrec.cli.commands.{_name}").command)


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    codecs.register_error("plain", _plain)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="plain")  # an old Windows code page lacks some letters
    prepare_process()
    try:
        app(arguments, prog_name="plantrec")
    except PlantrecError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1, "--json" in arguments)
    except MemoryError:
        _fail(
            "Out of memory. Split the plant into cases, or use a machine with more.", 1, "--json" in arguments
        )
    except KeyboardInterrupt:
        sys.exit(130)


def _plain(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].replace("±", "+-").replace("°", "deg")
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _fail(message: str, code: int, as_json: bool) -> None:
    from plantrec.reports.layout import paragraph, printable

    first, *rest = message.split("\n")
    print(
        "\n".join([paragraph(first) if sys.stderr.isatty() else printable(first), *map(printable, rest)]),
        file=sys.stderr,
    )
    if as_json:
        print(json.dumps({"format": 1, "status": "failed" if code == 1 else "bad input", "message": message}))
    sys.exit(code)
