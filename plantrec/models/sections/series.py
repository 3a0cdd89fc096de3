"""[series] and [conditions]."""

from __future__ import annotations

from plantrec.models.schema import Section


class SeriesSpec(Section):
    pass


class ConditionSpec(Section):
    default: bool = False  # whether it holds in a single snapshot
