from typing import Annotated, Any

import typer

import plantrec
from plantrec.cli import options


@options.with_case
def command(
    case: Any,
    data: options.Data = None,
    gross_errors: options.GrossErrors = None,
    confidence: options.Confidence = None,
    threshold: options.Threshold = None,
    test: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Any other key of [gross_errors].")
    ] = None,
    out: options.Out = None,
    store: Annotated[
        str | None, typer.Option(metavar="URL", help="Also keep the result in this database.")
    ] = None,
    time: Annotated[
        str | None, typer.Option(metavar="TIME", help="The time to store it under; now by default.")
    ] = None,
    as_json: options.Json = False,
    everything: options.Everything = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 3 if the data fail the global test.")
    ] = False,
    monte_carlo: Annotated[
        int, typer.Option(metavar="N", help="Check the sigmas with N resampled runs.")
    ] = 0,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of --monte-carlo.")] = 0,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Processes for --monte-carlo.")] = None,
    sensitivities: options.Sensitivities = "linearised",
    solver: options.Solver = "embedded",
    time_limit: options.TimeLimit = 300.0,
) -> None:
    """Reconcile one set of readings."""
    settings = {key: options.literal(text) for key, text in options.assignments(test, "--test").items()}
    settings |= {"method": gross_errors} if gross_errors else {}
    result = plantrec.reconcile(
        case, data, settings, confidence=confidence, threshold=threshold, solver=solver, time_limit=time_limit,
        sensitivities=sensitivities, monte_carlo=monte_carlo, seed=seed, workers=workers,
    )  # fmt: skip
    if out is not None:
        result.save(out)
    if store is not None:
        result.store(store, time)
    options.show(result, as_json, everything)
    if out is not None and not as_json:
        print(f"\nThe reports are in {out}; open report.html.")
    if store is not None and not as_json:
        print("\nThe result is in the store.")
    if strict and result.passed is False:
        raise typer.Exit(3)
