"""The unit types, by the names that case files use."""

from plantrec.models.flowsheet.unit import Unit
from plantrec.models.flowsheet.units import heat, junctions, machines, reactor, separation, tank

TYPES: dict[str, type[Unit]] = {
    "node": junctions.Node,
    "mixer": junctions.Mixer,
    "splitter": junctions.Splitter,
    "header": junctions.Header,
    "heater": heat.Heater,
    "cooler": heat.Cooler,
    "heat-exchanger": heat.HeatExchanger,
    "exchanger": heat.HeatExchanger,
    "boiler": heat.Boiler,
    "condenser": heat.Condenser,
    "valve": machines.Valve,
    "pump": machines.Pump,
    "compressor": machines.Compressor,
    "turbine": machines.Turbine,
    "separator": separation.Separator,
    "flash": separation.Flash,
    "drum": separation.Drum,
    "reactor": reactor.Reactor,
    "tank": tank.Tank,
}
