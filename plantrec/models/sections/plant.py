"""A whole case file."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator

from plantrec.models.schema import Number, Section
from plantrec.models.sections.calibration import CalibrationSpec
from plantrec.models.sections.design import CandidateSpec, TargetSpec
from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.models.sections.monitor import MonitorSpec
from plantrec.models.sections.sensors import CorrelationSpec, SensorSpec
from plantrec.models.sections.series import ConditionSpec, SeriesSpec
from plantrec.readings.filter_settings import FilterSettings
from plantrec.readings.options import TableOptions

FORMAT = 1
FLOWSHEET_KEYS = ("flowsheet", "units", "streams", "components")


class VariableSpec(Section):
    unit: str | None = None
    lower: Number | str | None = None
    upper: Number | str | None = None
    guess: Number | str | None = None
    fixed: Number | str | None = None
    description: str = ""


class EquationSpec(Section):
    equation: str
    when: str | None = None
    node: str | None = None
    balance: str | None = None


class ResultSpec(Section):
    expression: str
    unit: str | None = None
    expression_unit: str | None = None
    min: Number | str | None = None
    max: Number | str | None = None
    description: str = ""


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda entry: {key: entry} if isinstance(entry, str) else entry)


class CaseSpec(Section):
    format: int = FORMAT
    title: str = ""
    description: str = ""
    model: Any = None
    parameters: dict[str, Any] = {}
    variables: dict[str, VariableSpec] = {}
    equations: dict[str, Annotated[EquationSpec, _short_for("equation")]] = {}
    sensors: dict[str, SensorSpec] = {}
    correlations: list[CorrelationSpec] = []
    results: dict[str, Annotated[ResultSpec, _short_for("expression")]] = {}
    tables: TableOptions = TableOptions()
    gross_errors: GrossErrorSpec = GrossErrorSpec()
    filters: FilterSettings = FilterSettings()
    conditions: dict[str, ConditionSpec] = {}
    series: SeriesSpec = SeriesSpec()
    calibration: CalibrationSpec = CalibrationSpec()
    monitor: MonitorSpec = MonitorSpec()
    candidates: dict[str, CandidateSpec] = {}
    targets: dict[str, TargetSpec] = {}
    # These are validated where they are used, by modules too heavy to import for every case.
    flowsheet: Any = None
    units: Any = None
    streams: Any = None
    components: Any = None
