"""Where a monitor's readings come from: a growing file, a SQL database or an OPC UA server."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from plantrec.errors import InputError
from plantrec.readings.sources.address import Address
from plantrec.readings.sources.source import Batch, Source, Unavailable, Wanted

__all__ = ["Batch", "Source", "Unavailable", "Wanted", "open_source"]

_SQLITE = (".db", ".sqlite", ".sqlite3")


def open_source(
    data: str | os.PathLike[str],
    wanted: Wanted,
    *,
    query: str | None = None,
    nodes: Mapping[str, str] | None = None,
    poll: float = 2.0,
    max_age: float = 600.0,
) -> Source:
    """Nothing is connected to until the first read."""
    if not isinstance(data, str | os.PathLike):
        raise InputError(f"A monitor's data are a file's path or a URL, not a {type(data).__name__}.")
    text = os.fspath(data)
    if "://" not in text and not text.startswith("${") and not text.lower().endswith(_SQLITE):
        from plantrec.readings.sources.file import FileSource
        from plantrec.readings.sources.whole import SUFFIXES, WholeFileSource

        return (WholeFileSource if Path(text).suffix.lower() in SUFFIXES else FileSource)(Path(text), wanted)
    address = Address.of(text, "SOURCE")
    if address.url.drivername == "opc.tcp":
        from plantrec.readings.sources.opcua import OpcUaSource

        return OpcUaSource(address, wanted, nodes or {}, poll, max_age)
    from plantrec.readings.sources.sql import SqlSource

    return SqlSource(address, wanted, query)
