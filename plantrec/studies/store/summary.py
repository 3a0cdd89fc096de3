"""What a stored span comes to, for each variable and each sensor."""

from __future__ import annotations

import math

import numpy as np

from plantrec.studies.store.reader import Extract
from plantrec.studies.store.records import Row


def estimate_summaries(extract: Extract) -> dict[str, Row]:
    """`sigma` is that of one period, on average. The mean has no smaller one, as a sensor's bias does not
    average out."""
    values, sigmas = (extract.estimates.figures[key] for key in ("value", "sigma"))
    declared = extract.names["variable"] | extract.names["result"]
    nothing = np.full(values.shape[1], np.nan)
    columns = {
        "mean": _mean(values),
        "min": np.fmin.reduce(values, axis=0, initial=np.nan),
        "max": np.fmax.reduce(values, axis=0, initial=np.nan),
        "sigma": _mean(sigmas),
        "latest": values[-1] if len(values) else nothing,
        "latest_sigma": sigmas[-1] if len(values) else nothing,
    }
    counts = np.isfinite(values).sum(axis=0).tolist()
    return {
        name: {"unit": declared[name]["unit"], "periods": counts[i], **_at(columns, i)}
        for i, name in enumerate(extract.estimates.names)
    }


def sensor_summaries(extract: Extract) -> dict[str, Row]:
    figures = extract.readings.figures
    measured = figures["measured"]
    columns = {
        "mean_measured": _mean(measured),
        "mean_adjustment": _mean(figures["reconciled"] - measured),
        "mean_z": _mean(figures["z"]),
    }
    missing = np.isnan(measured).sum(axis=0).tolist()
    return {
        tag: {"unit": extract.names["sensor"][tag]["unit"], "missing": missing[i], **_at(columns, i)}
        for i, tag in enumerate(extract.readings.names)
    }


def _mean(values: np.ndarray) -> np.ndarray:
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)


def _at(columns: dict[str, np.ndarray], i: int) -> Row:
    return {key: float(column[i]) if math.isfinite(column[i]) else None for key, column in columns.items()}
