"""Simulated minute data for the caustic tank. Nothing here was measured in a plant.

    python simulate.py month.csv --slope F2=1.6667
    python simulate.py week.csv --minutes 10080 --offset P3=5@3000..4000 --leak 20@8000

A fault is TAG=SIZE, with @START or @START..END in minutes if it does not last throughout.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

VOLUME = 200_000.0  # L, over the level's span
LITRES_PER_UNIT = np.array([1, 1 / 1.52, 1 / 1.52, 1, 1 / 1.52, 1 / 1.52])  # F1 and F4 are volume meters
MEAN_FLOWS = np.array([8.0, 9.0, 10.0, 6.0, 12.0, 9.0])
FMIN = (1.2, 1.5, 1.4, 0.9, 2.0, 1.1)
RANGEABILITY = (45.0, 35.0, 50.0, 40.0, 30.0, 55.0)
FLOWS = [f"F{i}" for i in range(1, 7)]
VALVES = [f"P{i}" for i in range(1, 7)]


@dataclass(frozen=True)
class Fault:
    """From minute `start` until `end`, the sensor reads slope * true + offset.

    With the tag "leak", the tank loses `offset` L/min.
    """

    tag: str
    slope: float = 1.0
    offset: float = 0.0
    start: int = 0
    end: int | None = None


def simulate(
    minutes: int = 40_000,
    seed: int = 0,
    faults: Iterable[Fault] = (),
    *,
    level_noise: float = 0.05,  # % of span
    flow_noise: float = 0.01,  # a fraction of the reading
    valve_noise: float = 0.3,  # % open
    variation: float = 0.3,  # the standard deviation of log(flow)
    memory: float = 240.0,  # minutes over which a flow forgets its past
    truck: float = 30_000.0,  # L
    unloading: int = 45,  # minutes
    reorder: float = 50.0,  # a truck comes when the level falls to this, in %
    fmin: Sequence[float] = FMIN,
    rangeability: Sequence[float] = RANGEABILITY,
    valves: bool = True,
    truth: bool = False,  # add the columns "delivery" and "true L", "true F1" ...
    start: str = "2025-01-01",
) -> pd.DataFrame:
    """A table with the columns time, L, F1..F6 and P1..P6. Faults do not change a seed's noise."""
    faults = list(faults)
    random = np.random.default_rng(seed)
    fmin, rangeability = np.asarray(fmin), np.asarray(rangeability)
    wander = variation * _wander(random, minutes, memory)
    flows = np.clip(MEAN_FLOWS * np.exp(wander - variation**2 / 2), fmin, fmin * rangeability)
    outflow = flows @ LITRES_PER_UNIT
    for fault in faults:
        if fault.tag == "leak":
            outflow[fault.start : fault.end] += fault.offset
    level, delivery = _tank(outflow, truck, unloading, reorder)
    openings = 100 * np.log(flows / fmin) / np.log(rangeability)

    tags = ["L", *FLOWS, *VALVES]
    true = np.column_stack([level, flows, openings])
    read = true.copy()
    for fault in faults:
        if fault.tag not in (*tags, "leak"):
            raise ValueError(f'There is no sensor "{fault.tag}". The tags are {", ".join(tags)}.')
        if fault.tag != "leak":
            cells = slice(fault.start, fault.end), tags.index(fault.tag)
            read[cells] = fault.slope * read[cells] + fault.offset
    sigmas = np.tile([level_noise, *[0.0] * 6, *[valve_noise] * 6], (minutes, 1))
    sigmas[:, 1:7] = flow_noise * np.abs(read[:, 1:7])
    table = pd.DataFrame((read + sigmas * random.standard_normal(read.shape)).round(3), columns=tags)
    table.insert(0, "time", pd.date_range(start, periods=minutes, freq="min"))
    if truth:
        table["delivery"] = delivery
        table[[f"true {tag}" for tag in tags]] = true
    return table if valves else table.drop(columns=VALVES)


def _wander(random: np.random.Generator, minutes: int, memory: float) -> np.ndarray:
    """Six independent first-order autoregressions of unit variance."""
    kept = np.exp(-1 / memory)
    wander = random.standard_normal((minutes, 6))
    wander[1:] *= np.sqrt(1 - kept**2)
    for minute in range(1, minutes):
        wander[minute] += kept * wander[minute - 1]
    return wander


def _tank(outflow: np.ndarray, truck: float, unloading: int, reorder: float) -> tuple[np.ndarray, np.ndarray]:
    """The level at the end of each minute, and whether a truck was unloading in it."""
    levels, delivery = np.empty(outflow.size), np.zeros(outflow.size, dtype=bool)
    level, left = reorder + 80 * truck / VOLUME, 0
    for minute, drawn in enumerate(outflow.tolist()):
        if not left and level <= reorder:
            left = unloading
        delivery[minute] = left > 0
        level += 100 * ((truck / unloading if left else 0.0) - drawn) / VOLUME
        levels[minute], left = level, max(0, left - 1)
    return levels, delivery


def _fault(key: str, text: str) -> Fault:
    match = re.fullmatch(r"(\w+)=([^@]+)(?:@(\d+)(?:\.\.(\d+))?)?", text)
    if not match:
        raise ValueError(f'"{text}" is not TAG=SIZE, TAG=SIZE@START or TAG=SIZE@START..END.')
    end = int(match[4]) if match[4] else None
    return Fault(match[1], **{key: float(match[2])}, start=int(match[3] or 0), end=end)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", help="the CSV file to write")
    parser.add_argument("--minutes", type=int, default=40_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--slope", action="append", default=[], metavar="TAG=FACTOR")
    parser.add_argument("--offset", action="append", default=[], metavar="TAG=BIAS")
    parser.add_argument("--leak", action="append", default=[], metavar="L_PER_MIN")
    parser.add_argument("--level-noise", type=float, default=0.05, metavar="PERCENT")
    parser.add_argument("--no-valves", action="store_true", help="leave out P1..P6")
    given = parser.parse_args(arguments)
    try:
        faults = [_fault("slope", text) for text in given.slope]
        faults += [_fault("offset", text) for text in [*given.offset, *(f"leak={t}" for t in given.leak)]]
        table = simulate(
            given.minutes, given.seed, faults, level_noise=given.level_noise, valves=not given.no_valves
        )
        table.to_csv(given.file, index=False, date_format="%Y-%m-%d %H:%M", lineterminator="\n")
    except (ValueError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
