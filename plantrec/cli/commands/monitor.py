import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import plantrec
from plantrec.cli import options


@options.with_case
def command(
    case: Any,
    data: Annotated[
        str, typer.Option(metavar="SOURCE", help="A text table that grows, a SQL URL, or an opc.tcp:// URL.")
    ],
    store: Annotated[str, typer.Option(metavar="URL", help="A SQLite file, or a postgresql:// URL.")],
    once: Annotated[bool, typer.Option("--once", help="Catch up and exit, for a scheduler.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep status.html and alarms.jsonl up to date in this folder."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a JSON line an event; with --once, one document at the end.")
    ] = False,
    query: Annotated[
        str | None, typer.Option(metavar="SQL", help="The table or the SELECT of a SQL source.")
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="The case's name in the store; its folder's by default."),
    ] = None,
    poll: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The time between looks at the source; 2 by default."),
    ] = None,
    patience: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="How long --once waits for a source or a store that is away."),
    ] = 15.0,
    gross_errors: options.GrossErrors = None,
    confidence: options.Confidence = None,
    solver: options.Solver = "embedded",
    time_limit: options.TimeLimit = 300.0,
) -> None:
    """Reconcile new readings as they come, raise alarms, and store everything."""
    from plantrec.models.case import plant_of
    from plantrec.reports.monitor.alarms import event_text

    timezone = plant_of(case).spec.tables.timezone

    def show(event: dict[str, Any]) -> None:
        if as_json and not once:
            print(json.dumps(event), flush=True)
        else:
            print(
                event_text(event, timezone),
                file=sys.stderr if as_json or "alarm" not in event else sys.stdout,
                flush=True,
            )

    if not once:
        print(
            "Monitoring. Ctrl-C stops it, and the next start goes on from there.", file=sys.stderr, flush=True
        )
    summary = plantrec.monitor(
        case, data, store, once=once, out=out, query=query, name=name, poll=poll, patience=patience,
        gross_errors=gross_errors, confidence=confidence, solver=solver, time_limit=time_limit, on_event=show,
    )  # fmt: skip
    options.show(summary, as_json)
    if out is not None and not as_json:
        print(f"The status page is {out / 'status.html'}.")
