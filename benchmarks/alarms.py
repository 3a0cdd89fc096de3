"""False alarms, delays and naming of the monitor, on simulated readings.

python -m benchmarks.alarms [rate] [month] [faults]
"""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import plantrec
from cases.caustic.simulate import Fault, simulate
from plantrec.models.sections.monitor import MonitorSpec
from plantrec.studies.monitor.charts import Charts

CAUSTIC = Path(__file__).parents[1] / "cases" / "caustic"
MONTH, START, LENGTH, SEEDS = 43_200, 120, 520, 5
FAULTS = {
    "F5 reads 20 % high": Fault("F5", slope=1.2, start=START),
    "F5 reads 10 % low": Fault("F5", slope=0.9, start=START),
    "P3 reads 5 % open too much": Fault("P3", offset=5, start=START),
    "a leak of 10 L/min": Fault("leak", offset=10, start=START),
}


def rate(periods: int = 20_000, channels: int = 200, allowed: int = 100) -> tuple[int, float]:
    """The signals of the charts on white noise, and the number that the setting allows."""
    charts, random = Charts(MonitorSpec(false_alarm_periods=allowed)), np.random.default_rng(0)
    names, signals = [str(i) for i in range(channels)], 0
    for period in range(periods):
        tripped = np.flatnonzero(charts.add(names, random.normal(size=channels), period, "") >= 1)
        charts.clear([names[i] for i in tripped])
        signals += tripped.size
    return signals, periods / allowed


def events_for(minutes: int, seed: int, faults: list[Fault]) -> list[dict]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate(minutes, seed, faults).to_csv(folder / "data.csv", index=False)
        summary = plantrec.monitor(
            plantrec.load(CAUSTIC), folder / "data.csv", folder / "store.db", once=True
        )
        if not faults:
            print(f"  the store takes {(folder / 'store.db').stat().st_size / minutes:.0f} bytes a period")
    return [event for event in summary.to_dict()["events"] if "alarm" in event]


def minute(stamp: str) -> int:
    return int((np.datetime64(stamp) - np.datetime64("2025-01-01")) / np.timedelta64(1, "m")) - START


def main() -> None:
    parts = sys.argv[1:] or ["rate", "month", "faults"]
    if "rate" in parts:
        print("White noise: {} signals, where the setting allows {:.0f}".format(*rate()))
    if "month" in parts:
        print(f"A fault-free month of caustic ({MONTH:,} periods):")
        began = time.process_time()
        alarms = sum(event["event"] == "open" for event in events_for(MONTH, 0, []))
        print(f"  {alarms} alarms; {1000 * (time.process_time() - began) / MONTH:.1f} ms of CPU a period")
    for label, fault in FAULTS.items() if "faults" in parts else ():
        right = {"L", "leak at tank"} if fault.tag == "leak" else {fault.tag}
        runs = [events_for(LENGTH, seed, [fault]) for seed in range(SEEDS)]
        opened = [[minute(e["time"]) for e in events if e["event"] == "open"] for events in runs]
        named = [
            next((minute(e["time"]) for e in events if set(e["suspects"]) == right), None) for events in runs
        ]
        wrong = sum(not right <= set(event["suspects"]) for events in runs for event in events)
        print(f"{label}: minutes to open {opened}, to name {named}; {wrong} events without the true fault")


if __name__ == "__main__":
    main()
