"""A year of simulated minute data on the 28-stream network, against pandas reading and writing as much.

    python -m benchmarks.year [ROWS]

pandas reads the file, and writes two tables of its size with every digit: the values and the sigmas. The
series runs as a whole process, imports included, and also writes z, the status, the totals and the page.
"""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import plantrec
from benchmarks.faults import FLOWS, NODES, SIGMAS

YEAR = 525_600
CHECKED = 200
TAGS = [f"F{k}" for k in range(1, len(FLOWS) + 1)]
TRIALS = (  # the sigmas, the share of readings missing, and the handling of gross errors
    ("constant", 0.0, "report"),
    ("percent", 0.05, "report"),
    ("percent", 0.05, "eliminate"),
)


def write_case(path: Path, sigmas: str) -> None:
    stated = SIGMAS if sigmas == "constant" else ['"2.5%"'] * len(TAGS)
    lines = [
        "[variables]",
        *(f'{tag} = {{ unit = "t/h", lower = 0 }}' for tag in TAGS),
        "[equations]",
        *(f'N{k} = "{text}"' for k, text in enumerate(NODES, 1)),
        "[sensors]",
        *(f"{tag} = {{ sigma = {sigma} }}" for tag, sigma in zip(TAGS, stated, strict=True)),
    ]
    path.write_text("\n".join(lines))


def write_history(path: Path, rows: int, missing: float) -> None:
    random = np.random.default_rng(0)
    load = 1 + 0.1 * np.sin(np.arange(rows) * 2 * np.pi / 1440)
    readings = np.outer(load, FLOWS) + random.normal(size=(rows, len(TAGS))) * SIGMAS
    readings[random.random(readings.shape) < missing] = np.nan
    times = pd.date_range("2025-01-01", periods=rows, freq="min", name="time")
    pd.DataFrame(readings.round(4), times, TAGS).to_csv(path)


def pandas_seconds(data: Path, folder: Path) -> float:
    start = time.process_time()
    table = pd.read_csv(data, index_col=0)
    for factor in (1 / 3, 1 / 7):
        (table * factor).to_csv(folder / "pandas.csv")
    return time.process_time() - start


def series_cost(*arguments: object) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of the command."""
    command = [sys.executable, "-m", "plantrec", "series", *map(str, arguments)]
    process, seconds, peak = psutil.Popen(command, stdout=subprocess.DEVNULL), 0.0, 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            seconds, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"plantrec series ended with {process.returncode}.")
    return seconds, peak / 1e6


def largest_difference(case: Path, data: Path, out: Path, method: str) -> float:
    """From single reconciliations of some periods, in sigmas."""
    readings, values, sigmas = (
        pd.read_csv(path, index_col=0) for path in (data, out / "reconciled.csv", out / "sigma.csv")
    )
    loaded, largest = plantrec.load(case), 0.0
    for row in np.random.default_rng(1).choice(len(readings), CHECKED):
        alone = plantrec.reconcile(loaded, readings.iloc[row].dropna().to_dict(), method).variables
        for table, column in ((values, "value"), (sigmas, "sigma")):
            if not table.iloc[row].isna().equals(alone[column].isna()):
                return np.inf
            largest = max(largest, ((table.iloc[row] - alone[column]).abs() / alone["sigma"]).max())
    return largest


def main(rows: int = YEAR) -> None:
    print(f"{rows:,} periods of 28 streams (CPU seconds)")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        case, data, out = folder / "case.toml", folder / "year.csv", folder / "out"
        written, reference = None, np.nan
        for sigmas, missing, method in TRIALS:
            write_case(case, sigmas)
            if missing != written:
                write_history(data, rows, missing)
                written, reference = missing, pandas_seconds(data, folder)
            seconds, peak = series_cost(case, "--data", data, "--out", out, "--gross-errors", method)
            print(
                f"  {sigmas} sigmas, {missing:.0%} missing, {method}: {seconds:.1f} s against pandas' "
                f"{reference:.1f} s, {seconds / reference:.2f} times; {peak:.0f} MB; within "
                f"{largest_difference(case, data, out, method):.0e} sigmas of single runs",
                flush=True,
            )
        write_history(data, rows // 4, 0.05)
        peak = series_cost(case, "--data", data, "--out", out)[1]
        print(f"  a quarter of the history: {peak:.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
