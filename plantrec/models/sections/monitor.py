"""[monitor]."""

from __future__ import annotations

from plantrec.models.schema import Section


class MonitorSpec(Section):
    pass
