"""Numbers with no more digits than their uncertainty supports."""

from __future__ import annotations

import math

ABSENT = "-"


def by_sigma(value: float | None, sigma: float | None) -> str:
    """`value` to the second digit of `sigma`. Without a sigma it has six digits."""
    if value is None or not math.isfinite(value):
        return ABSENT
    if not sigma or not math.isfinite(sigma):
        return f"{value + 0.0:.6g}"
    last = math.floor(math.log10(float(f"{abs(sigma):.1e}"))) - 1
    size = math.floor(math.log10(max(abs(value), abs(sigma))))
    last = max(last, size - 11)
    value = round(value, -last) + 0.0
    if -5 < size < 7:
        return f"{value:.{max(0, -last)}f}"
    return f"{value / 10.0**size:.{max(0, size - last)}f}e{size}"


def two_digits(value: float | None) -> str:
    return by_sigma(value, value)


def plus_minus(value: float | None, sigma: float | None, unit: str | None = None) -> str:
    return f"{by_sigma(value, sigma)} ± {two_digits(sigma)}{f' {unit}' if unit and unit != '-' else ''}"


def fixed(value: float | None, decimals: int = 1) -> str:
    if value is None or not math.isfinite(value):
        return ABSENT
    return f"{round(value, decimals) + 0.0:.{decimals}f}" if abs(value) < 1e7 else f"{value:.2e}"


def digits(value: float | None, count: int = 3) -> str:
    return ABSENT if value is None or not math.isfinite(value) else f"{value + 0.0:.{count}g}"


def percent(share: float | None, decimals: int = 0) -> str:
    return ABSENT if share is None else f"{fixed(100 * share, decimals)} %"


def chance(probability: float) -> str:
    """A probability, never rounded to a certainty."""
    if probability > 0.999:
        return "over 99.9 %"
    return "under 0.1 %" if probability < 0.001 else percent(probability, int(not 0.05 < probability < 0.95))
