"""[monitor]."""

from __future__ import annotations

from pydantic import Field

from plantrec.models.schema import Number, Section


class MonitorSpec(Section):
    name: str | None = Field(default=None, min_length=1, max_length=200)  # of the case in the store
    poll: Number = Field(default=2.0, ge=0.01, le=86_400)  # seconds between looks at the source
    query: str | None = None  # of a SQL source: a table's name, or a SELECT
    nodes: dict[str, str] = {}  # of an OPC UA source: tag -> node id
    max_age: Number = Field(default=600.0, gt=0)  # seconds by which an OPC UA value may trail the newest
    false_alarm_periods: Number = Field(default=500_000, ge=100, le=1e15)
    drift: Number = Field(default=0.5, ge=0.1, le=10)  # in sigmas of a residual
    persistence: int = Field(default=3, ge=1, le=1000)  # the fewest periods that open an alarm
    clear: int = Field(default=15, ge=1, le=100_000)  # the fewest periods that close one
