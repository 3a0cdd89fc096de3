"""Flowsheets: units and streams, turned into named balance, energy and equilibrium equations."""

from plantrec.models.flowsheet.balances import (
    component_balances,
    energy_balance,
    same_composition,
    through_balances,
)
from plantrec.models.flowsheet.build import build_flowsheet as build_flowsheet
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.flowsheet.unit import Equation, Figure, Parameter, PressureDrop, Unit, parameter
from plantrec.models.flowsheet.units.heat import Boiler, Condenser, Cooler, Heater, HeatExchanger
from plantrec.models.flowsheet.units.junctions import Header, Mixer, Node, Splitter
from plantrec.models.flowsheet.units.machines import Compressor, Pump, Turbine, Valve
from plantrec.models.flowsheet.units.reactor import Reactor
from plantrec.models.flowsheet.units.separation import Drum, Flash, Separator
from plantrec.models.flowsheet.units.tank import Tank

__all__ = [
    "Boiler", "Compressor", "Condenser", "Cooler", "Drum", "Equation", "Figure", "Flash", "Header",
    "HeatExchanger", "Heater", "Mixer", "Node", "Parameter", "PressureDrop", "Pump", "Reactor", "Separator",
    "Splitter", "Stream", "Tank", "Turbine", "Unit", "Valve", "component_balances", "energy_balance",
    "parameter", "same_composition", "through_balances",
]  # fmt: skip
