"""Residuals that have been off since the first periods, and are put down to the model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from plantrec.models.sections.monitor import MonitorSpec
from plantrec.studies.monitor.view import Aside, Evidence, Reductions, View

MEMORY = 100  # periods in the mean of each residual, whose sigma is then about 0.07


class Mismatch:
    """Their equations are set aside, so that the others stay under watch, until all of them fit again."""

    def __init__(self, reductions: Reductions, state: Mapping[str, Any] | None = None) -> None:
        state = state or {}
        self._faults, self.view = reductions.faults, View(reductions, state.get("view"))
        # A residual -> its equation; -1 for a pair of sensors.
        self._rows: dict[str, int] = state.get("rows", {})
        self._means: dict[str, float] = state.get("means", {})
        self._quiet: int = state.get("quiet", 0)
        self.latest: dict[str, float] = {}  # the z of each in the last period

    def state(self) -> dict[str, Any] | None:
        return (
            {"view": self.view.state(), "rows": self._rows, "means": self._means, "quiet": self._quiet}
            if self._rows
            else None
        )

    @property
    def residuals(self) -> tuple[str, ...]:
        return tuple(sorted(self._rows, key=self._rows.__getitem__))

    @property
    def aside(self) -> Aside:
        tags = (name.rpartition(" = ")[0] for name, row in self._rows.items() if row < 0)
        sensors = frozenset(self._faults.positions[tag] for tag in tags if tag in self._faults.positions)
        return Aside(sensors, frozenset(row for row in self._rows.values() if row >= 0))

    def add(self, rows: Mapping[str, int]) -> None:
        self._rows |= rows

    def is_gone(self, evidence: Evidence, aside: Aside, spec: MonitorSpec) -> bool:
        look, self.latest = self.view.look(evidence, aside), {}
        if look is None:
            return False
        for name, z in zip(look.residuals.names, look.z.tolist(), strict=True):
            if name in self._rows:
                mean, self.latest[name] = self._means.get(name, 1.0), z
                self._means[name] = mean + (min(max(z, -3.0), 3.0) - mean) / MEMORY
        fits = bool(self._means) and max(map(abs, self._means.values())) < max(spec.drift / 2, 0.25)
        self._quiet = self._quiet + 1 if fits else 0
        if self._quiet < max(spec.clear, MEMORY // 2):
            return False
        self._rows, self._means, self._quiet = {}, {}, 0
        self.view.forget()
        return True
