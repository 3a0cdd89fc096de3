"""The distributions that the tests need, without the slow import of scipy.stats."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import special


@dataclass(frozen=True)
class GlobalTest:
    """The chi-square test of the objective. With no redundancy nothing is tested, and every field is None."""

    passed: bool | None
    critical: float | None
    p_value: float | None


def chi2_limit(redundancy: int, confidence: float) -> float:
    return float(special.chdtri(redundancy, 1 - confidence))


def global_test(objective: float, redundancy: int, confidence: float) -> GlobalTest:
    if redundancy == 0:
        return GlobalTest(None, None, None)
    critical = chi2_limit(redundancy, confidence)
    return GlobalTest(objective <= critical, critical, float(special.chdtrc(redundancy, objective)))


def probability_within(value: float, sigma: float, low: float | None, high: float | None) -> float:
    """That a normal variable lies between the limits."""
    if sigma == 0:
        return float((low is None or value >= low) and (high is None or value <= high))
    above = 0.0 if high is None else special.ndtr((value - high) / sigma)
    below = 0.0 if low is None else special.ndtr((low - value) / sigma)
    return float(1 - above - below)
