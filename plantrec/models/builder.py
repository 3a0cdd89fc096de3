"""The Pyomo model under construction, with the engineer's names and units beside it.

Written equations, flowsheets and users' own models all go through one `ModelBuilder`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import pyomo.core as pyo

from plantrec.errors import InputError

Expression = Any  # a number, a Pyomo variable or a Pyomo expression


@dataclass(slots=True)
class Variable:
    """An unknown of the model. Its bounds, and its value when fixed, are on the Pyomo variable."""

    name: str
    var: Any
    unit: str | None = None
    guess: float | None = None
    nominal: float | None = None  # a usual magnitude, for scaling when the start value is 0
    hidden: bool = False  # a working variable that no report shows


@dataclass(slots=True)
class Quantity:
    """A function of the variables. It is reported like one, but the solver never sees it."""

    name: str
    expression: Expression
    unit: str | None = None
    hidden: bool = False


@dataclass(slots=True)
class Equation:
    name: str
    constraint: Any
    text: str | None = None  # as `check` lists it; None prints the Pyomo expression
    node: str | None = None  # the process unit that it belongs to
    balance: str | None = None  # what it conserves (in minus out): "mass", "energy" or a component
    when: str | None = None  # the condition under which it holds
    hidden: bool = False


@dataclass(frozen=True)
class Setup:
    """What a model decides from the readings before one solve. It never changes the model's structure."""

    guesses: Mapping[str, float] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)  # variables held at a value in this solve
    off: frozenset[str] = frozenset()  # equations left out of this solve
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Finding:
    """Something wrong with a solution. A fatal finding makes the solve a failure."""

    message: str
    fatal: bool = False
    retry: Mapping[str, float] | None = (
        None  # hints that the starters get with the readings, for another solve
    )


class Known(dict[str, float]):
    """Values from readings and fixed variables, by name and in the model's units."""

    exact: frozenset[str] = frozenset()  # those that are fixed, or read with a sigma of 0
    sigmas: Mapping[str, float] = MappingProxyType({})  # of the readings


@dataclass(frozen=True)
class Link:
    """A stream, as drawings and stream tables need it."""

    name: str
    source: str | None  # None for a feed
    target: str | None  # None for a product
    properties: Mapping[str, str]  # a label such as "mass_flow" or "x.NH3" -> the variable's name


# The second argument says that the solve starts from an earlier solution, so guesses are not needed.
Starter = Callable[[Known, bool], Setup]
# Called with the solution, by name; an unobservable entry holds NaN.
Inspector = Callable[[Mapping[str, float]], list[Finding]]


class ModelBuilder:
    def __init__(self, model: Any = None) -> None:
        self.model = pyo.ConcreteModel() if model is None else model
        self.block = pyo.Block(concrete=True)
        name = "plantrec"
        while hasattr(self.model, name):
            name += "_"
        self.model.add_component(name, self.block)
        self.block.variables = pyo.Var(pyo.Any, dense=False)
        self.block.equations = pyo.Constraint(pyo.Any)
        self.variables: dict[str, Variable] = {}
        self.quantities: dict[str, Quantity] = {}
        self.equations: dict[str, Equation] = {}
        self.offers: dict[str, tuple[Callable[[], Expression], str | None]] = {}
        self.starters: list[Starter] = []
        self.inspectors: list[Inspector] = []
        self.nodes: dict[str, str] = {}  # process unit -> its type
        self.links: list[Link] = []
        self.inventories: dict[str, str] = {}  # variable -> the variable that holds its previous value
        self.warnings: list[str] = []
        self._names: dict[int, str] = {}

    def variable(
        self,
        name: str,
        unit: str | None = None,
        *,
        lower: float | None = None,
        upper: float | None = None,
        guess: float | None = None,
        nominal: float | None = None,
        fixed: float | None = None,
        hidden: bool = False,
    ) -> Any:
        """Add a variable, and return it for use in Pyomo expressions."""
        var = self.block.variables[name]
        if lower is not None and lower > -math.inf:
            var.setlb(lower)
        if upper is not None and upper < math.inf:
            var.setub(upper)
        if fixed is not None:
            var.fix(fixed, skip_validation=True)
        self.adopt(Variable(name, var, unit, guess, nominal, hidden))
        return var

    def adopt(self, variable: Variable) -> None:
        """Register a variable that the Pyomo model already holds."""
        self._claim(variable.name)
        self.variables[variable.name] = variable
        self._names[id(variable.var)] = variable.name

    def name_of(self, expression: Expression) -> str | None:
        """The name of a Pyomo variable; None for any other expression."""
        return self._names.get(id(expression))

    def quantity(
        self, name: str, expression: Expression, unit: str | None = None, *, hidden: bool = False
    ) -> Expression:
        """Add a derived figure that is reported with its sigma, and that a sensor may measure."""
        self._claim(name)
        self.quantities[name] = Quantity(name, expression, unit, hidden)
        return expression

    def offer(self, name: str, make: Callable[[], Expression], unit: str | None = None) -> None:
        """Name a quantity that is built only if an equation, a sensor or a result uses it."""
        self._claim(name)
        self.offers[name] = (make, unit)

    def equation(self, name: str, relation: Any, **details: Any) -> None:
        """Add a named Pyomo constraint. `details` are the other fields of `Equation`."""
        if name in self.equations:
            raise InputError(f'Two equations are named "{name}". Rename one.')
        self.block.equations[name] = relation
        self.equations[name] = Equation(name, self.block.equations[name], **details)

    def find(self, name: str) -> Variable | Quantity | None:
        if name in self.offers:
            make, unit = self.offers.pop(name)
            self.quantity(name, make(), unit)
        return self.variables.get(name) or self.quantities.get(name)

    def names(self) -> Iterator[str]:
        """Every name that a user may write."""
        for entries in (self.variables, self.quantities):
            yield from (name for name, entry in entries.items() if not entry.hidden)
        yield from self.offers

    def _claim(self, name: str) -> None:
        if name in self.variables or name in self.quantities or name in self.offers:
            raise InputError(f'The name "{name}" is used twice. Rename one.')
