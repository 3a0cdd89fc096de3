"""Whole-process time and memory against the peer and against the cost of importing the libraries.

`python -m benchmarks.speed [peer] [scale] [series] [start]` runs the chosen parts; all by default.
"""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks import plants

ROOT = Path(__file__).parents[1]
PLANTREC = [sys.executable, "-m", "plantrec"]


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


def cost(command: list[str], output: Path, repeats: int = 1) -> Cost:
    """The shortest wall time of a process, and its peak resident memory."""
    times, peak = [], 0
    for _ in range(repeats):
        with output.open("w") as file:
            began = time.perf_counter()
            process = psutil.Popen(command, stdout=file, cwd=ROOT)
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    peak = max(peak, process.memory_info().rss)
                time.sleep(0.01)
            times.append(time.perf_counter() - began)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(min(times), peak / 1e6)


def run(plant: plants.SimulatedPlant, folder: Path, repeats: int = 1) -> tuple[Cost, np.ndarray]:
    """The cost of `plantrec run --json`, and its values and sigmas, which must cover the simulated truth."""
    spent = cost([*PLANTREC, "run", str(plant.write(folder)), "--json"], folder / "ours.json", repeats)
    variables = json.loads((folder / "ours.json").read_text())["variables"]
    found = np.array(
        [[variables[name][key] for key in ("value", "sigma")] for name in plant.names], dtype=float
    )
    seen = np.isfinite(found[:, 0])
    covered = np.mean(np.abs(found[seen, 0] - plant.truth[seen]) < 1.96 * found[seen, 1])
    assert 0.92 < covered < 0.98, f"the 95 % intervals cover {covered:.1%}"
    return spent, found


def against_peer(folder: Path) -> None:
    plant = plants.chain(10_000)
    ours, found = run(plant, folder, repeats=3)
    peer = cost(
        [sys.executable, "-W", "ignore", "-m", "benchmarks.peer", "10000", str(folder / "peer.json")],
        folder / "log",
    )
    theirs = np.array(list(json.loads((folder / "peer.json").read_text()).values()), dtype=float)
    both = np.isfinite(found[:, 0])
    gap = np.abs(found[both, 0] - theirs[both, 0]) / found[both, 1]
    ratio = np.abs(found[both, 1] / theirs[both, 1] - 1)
    print(f"chain of {len(plant.names):,} variables: plantrec {ours}; peer {peer}")
    print(
        f"  {peer.seconds / ours.seconds:.1f} times faster, in 1/{peer.megabytes / ours.megabytes:.1f} of the memory"
    )
    print(
        f"  values differ by {gap.max():.1e} sigma at most; "
        f"sigmas by {np.median(ratio):.2%} (median), {ratio.max():.1%} at most"
    )
    assert gap.max() < 1e-3 and np.median(ratio) < 0.01  # the peer's sigmas come from the full Hessian


def scale(folder: Path) -> None:
    kinds = {
        "chain": plants.chain,
        "mesh": plants.mesh,
        "chain, 40 % unmeasured": lambda n: plants.chain(n, 0.6, 0.6),
    }
    for name, make in kinds.items():
        small, large = (run(make(size), folder)[0] for size in (10_000, 100_000))
        print(
            f"{name}: 10,000 variables {small}; 100,000 {large}; "
            f"{large.seconds / small.seconds:.1f} times the time",
            flush=True,
        )


def series(folder: Path, periods: int = 1500, peer_periods: int = 40) -> None:
    import pandas as pd
    from threadpoolctl import threadpool_limits

    import plantrec
    from benchmarks.peer import Series
    from plantrec.models.case import plant_of
    from plantrec.solver.engine import engine_of
    from plantrec.solver.snapshot import snapshot_at, snapshot_of

    case = plantrec.load(ROOT / "cases" / "ammonia")
    engine = engine_of(plant_of(case))
    centre = engine.solve(snapshot_of(engine.model))
    readings = centre.reconciled + centre.snapshot.sigmas * np.random.default_rng(0).normal(
        size=(periods, len(case.tags))
    )
    history = pd.DataFrame(
        readings, pd.date_range("2026-01-01", periods=periods, freq="min", name="time"), case.tags
    )
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        began = time.perf_counter()
        result = plantrec.series(case, history)
        ours = periods / (time.perf_counter() - began)
        peer = Series(centre)
        began = time.perf_counter()
        theirs = np.array(
            [peer.solve(row, engine.model.sigmas_for(row))[0] for row in readings[:peer_periods]]
        )
        rate = peer_periods / (time.perf_counter() - began)
    names = [engine.model.names[j] for j in peer.columns]
    values, sigmas = (table[names].to_numpy()[:peer_periods] for table in (result.reconciled, result.sigma))
    ipopt = np.array(
        [engine.solve(snapshot_at(engine.model, row)).values[peer.columns] for row in readings[:peer_periods]]
    )
    gaps = [np.max(np.abs(values - other)[sigmas > 0] / sigmas[sigmas > 0]) for other in (theirs, ipopt)]
    print(f"ammonia series: plantrec {ours:.0f} periods a second; peer {rate:.1f}; {ours / rate:.1f} times")
    print(
        f"  values differ from the peer's by {gaps[0]:.1e} sigma at most, and from cold Ipopt solves by {gaps[1]:.1e}"
    )
    assert max(gaps) < 1e-3


def start(folder: Path) -> None:
    imports = cost([sys.executable, "-c", "import pyomo.environ, pandas, casadi"], folder / "log", 5)
    print(f"importing pyomo.environ, pandas and casadi: {imports}")
    for arguments in (["run", "cases/lvd"], ["run", "cases/separator"], ["run", "cases/ammonia"], ["--help"]):
        spent = cost([*PLANTREC, *arguments], folder / "log", 5)
        print(f"  plantrec {' '.join(arguments)}: {spent}; {spent.seconds / imports.seconds:.2f} times")


def main() -> None:
    parts = {"start": start, "series": series, "scale": scale, "peer": against_peer}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
