"""Data validation and reconciliation for process engineers.

The names in `__all__` are the public API, with those of `plantrec.flowsheet`. All other modules are internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from plantrec.errors import InputError, PlantrecError, SolveError
from plantrec.version import __version__

if TYPE_CHECKING:
    from plantrec.api.calibrate import calibrate
    from plantrec.api.design import design, what_if
    from plantrec.api.monitor import monitor
    from plantrec.api.new import new
    from plantrec.api.reconcile import check, explain, reconcile
    from plantrec.api.report import report
    from plantrec.api.result import Result
    from plantrec.api.series import series
    from plantrec.api.variances import variances
    from plantrec.models.case import Case
    from plantrec.models.case_file import load

# Each is imported when first used, so that `plantrec --help` loads no numerics.
_HOMES = {
    "Case": "models.case",
    "load": "models.case_file",
    "Result": "api.result",
    "reconcile": "api.reconcile",
    "explain": "api.reconcile",
    "check": "api.reconcile",
    "new": "api.new",
    "series": "api.series",
    "variances": "api.variances",
    "calibrate": "api.calibrate",
    "monitor": "api.monitor",
    "report": "api.report",
    "design": "api.design",
    "what_if": "api.design",
}

__all__ = [
    "InputError",
    "PlantrecError",
    "SolveError",
    "__version__",
    "Case",
    "load",
    "Result",
    "reconcile",
    "explain",
    "check",
    "new",
    "series",
    "variances",
    "calibrate",
    "monitor",
    "report",
    "design",
    "what_if",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'plantrec' has no attribute {name!r}")
    return getattr(importlib.import_module(f"plantrec.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
