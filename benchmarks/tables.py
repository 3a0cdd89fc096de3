"""A simulated year of minute data for 28 tags: time against pandas.read_csv, and memory while streaming."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plantrec.readings.filters import Filters, FilterSettings
from plantrec.readings.history import read_history, stream_history

YEAR = 525_600
TAGS = [f"F{number}" for number in range(1, 29)]
STREAM = """
import sys, psutil
from plantrec.readings.history import stream_history
for chunk in stream_history(sys.argv[1], sys.argv[2:]):
    pass
if sys.platform == "linux":
    print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024)
else:
    memory = psutil.Process().memory_info()
    print(getattr(memory, "peak_wset", memory.rss))
"""


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def simulated(rows: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(np.geomspace(2, 3000, len(TAGS)), 0.5, (rows, len(TAGS)))
    return pd.DataFrame(
        values.round(4), pd.date_range("2025-01-01", periods=rows, freq="min", name="time"), TAGS
    )


def compare(name: str, path: Path, **dialect: Any) -> None:
    theirs, frame = timed(partial(pd.read_csv, path, index_col=0, parse_dates=True, **dialect))
    ours, history = timed(partial(read_history, path, TAGS))
    np.testing.assert_allclose(history.values, frame, rtol=1e-14)
    np.testing.assert_array_equal(history.times, frame.index)
    print(f"{name:<44} {ours:5.1f} s   pandas {theirs:5.1f} s   ratio {ours / theirs:.2f}")


def peak_megabytes(path: Path) -> float:
    run = subprocess.run([sys.executable, "-c", STREAM, path, *TAGS], capture_output=True, check=True)
    return int(run.stdout) / 2**20


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        clean, rough, longer = (Path(folder, f"{name}.csv") for name in ("clean", "rough", "longer"))
        frame = simulated(YEAR)
        frame.to_csv(clean)
        compare("clean CSV", clean)
        gaps = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.01)
        gaps.to_csv(rough, sep=";", decimal=",", na_rep="Bad", date_format="%d.%m.%Y %H:%M")
        dialect = {"sep": ";", "decimal": ",", "na_values": ["Bad"], "date_format": "%d.%m.%Y %H:%M"}
        compare("decimal commas, day first, 1 % 'Bad'", rough, **dialect)
        settings = FilterSettings(min=0, spike=True, frozen="30 min", steady=True, average="1 h")
        with stream_history(clean, TAGS) as stream:
            seconds, _ = timed(lambda: sum(len(part.history) for part in Filters(settings, TAGS).run(stream)))
        print(f"{'all filters on every tag':<44} {seconds:5.1f} s")
        header, _, lines = clean.read_text().partition("\n")
        with longer.open("w") as file:
            file.write(header)
            for year in (2025, 2026, 2027, 2029):
                file.write(f"\n{lines.rstrip()}".replace("\n2025-", f"\n{year}-"))
        print(f"peak memory while streaming: {peak_megabytes(clean):.0f} MB for one year, ", end="")
        print(f"{peak_megabytes(longer):.0f} MB for four")


if __name__ == "__main__":
    main()
