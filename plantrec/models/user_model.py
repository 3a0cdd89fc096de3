"""A user's own Pyomo model. plantrec works on a copy, so the original is left as it was."""

from __future__ import annotations

import importlib.util
import inspect
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.set import SetOperator

from plantrec.errors import InputError
from plantrec.models.builder import Equation, ModelBuilder, Variable

_USED = (pyo.Var, pyo.Constraint, pyo.Expression, pyo.Param, pyo.Block)
_HARMLESS = (
    pyo.Set,
    pyo.RangeSet,
    pyo.SetOf,
    SetOperator,
    pyo.Suffix,
    pyo.Objective,
    pyo.BuildAction,
    pyo.BuildCheck,
)


def build_from_file(path: Path, parameters: Mapping[str, Any], place: str) -> tuple[Any, set[str]]:
    """Run the file's `build`, and return its model with the names of the parameters that it took."""
    spec = (
        importlib.util.spec_from_file_location(f"plantrec_model_{path.stem}", path)
        if path.is_file()
        else None
    )
    if spec is None or spec.loader is None:
        raise InputError(f'{place}: model = "{path.name}", but {path} is not a Python file. Check the path.')
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)  # leaves no __pycache__ behind
        if not callable(getattr(module, "build", None)):
            raise InputError(f"{path.name}: define build(**parameters), which returns a ConcreteModel.")
        accepted = inspect.signature(module.build).parameters
        takes_any = any(p.kind is p.VAR_KEYWORD for p in accepted.values())
        given = {name: value for name, value in parameters.items() if takes_any or name in accepted}
        return module.build(**given), set(given) & set(accepted)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if Path(f.filename) == path]
        where = f"{path.name}, line {lines[-1]}" if lines else path.name
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(path.parent))


def copy_of(model: Any, place: str) -> Any:
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise InputError(
            f"{place}: the model must be a Pyomo ConcreteModel, not {type(model).__name__}. "
            "For an AbstractModel, pass its create_instance()."
        )
    return model.clone()


def adopt(model: Any, place: str) -> ModelBuilder:
    """A builder that holds the model's variables, constraints, named expressions and parameters."""
    for component in model.component_objects(active=True, descend_into=True):
        if component.ctype not in _USED + _HARMLESS and component.ctype.__name__ not in (
            "Port",
            "ContinuousSet",
        ):
            advice = (
                "Expand it with the network.expand_arcs transformation."
                if component.ctype.__name__ == "Arc"
                else ""
            )
            raise InputError(
                f'{place}: "{component.name}" is a {component.ctype.__name__}, which plantrec does not support. '
                + (advice or "Use continuous variables, constraints, parameters, expressions and blocks.")
            )
    found = {kind: list(model.component_data_objects(kind, active=True)) for kind in _USED[:3]}
    idle = {id(var) for var in found[pyo.Var]}
    builder = ModelBuilder(model)
    for var in model.component_data_objects(pyo.Var):
        if id(var) in idle or var.parent_block() is not builder.block:
            builder.adopt(_variable(var, id(var) not in idle, place))
    for expression in found[pyo.Expression]:
        if expression.expr is not None:
            builder.quantity(expression.name, expression)
    for constraint in found[pyo.Constraint]:
        builder.equations[constraint.name] = Equation(constraint.name, constraint)
    if names := [objective.name for objective in model.component_objects(pyo.Objective, active=True)]:
        builder.warnings.append(f'The objective "{names[0]}" is ignored: plantrec minimises the adjustments.')
    return builder


def parameters_of(model: Any) -> dict[str, Any]:
    """The values of the model's Params by name, for use in written equations."""
    values = {}
    for param in model.component_objects(pyo.Param):
        for index, value in (
            param.extract_values().items() if param.is_indexed() else [(None, param(exception=False))]
        ):
            parts = index if isinstance(index, tuple) else (index,)
            values[param.name if index is None else f"{param.name}[{','.join(map(str, parts))}]"] = value
    return values


def _variable(var: Any, in_inactive_block: bool, place: str) -> Variable:
    if not var.fixed and not var.is_continuous():
        raise InputError(
            f'{place}: "{var.name}" is an integer or binary variable. Fix it, or make it continuous.'
        )
    if var.fixed and var.value is None:
        raise InputError(f'{place}: "{var.name}" is fixed, but has no value. Give it one.')
    units = var.parent_component().get_units()
    unit = None if units is None else str(units)
    guess = None if var.value in (0, 1) else var.value  # these two are placeholders more often than guesses
    return Variable(var.name, var, unit, guess=guess, hidden=in_inactive_block)
