"""The faults that a model can have: one for each sensor, and a leak at each mass balance."""

from __future__ import annotations

import numpy as np

from plantrec.solver.compiled import CompiledModel


class Faults:
    """What can go wrong, by column: the sensors, a place for each inventory's previous value, and the
    leaks."""

    def __init__(self, model: CompiledModel) -> None:
        self.model, plant = model, model.plant
        builder, pattern = plant.builder, model.equations.pattern
        self.inventories = np.array([model.entries[name] for name in builder.inventories], dtype=np.int64)
        self.previous = np.array(
            [model.entries[name] for name in builder.inventories.values()], dtype=np.int64
        )
        stocked = pattern.row_sums(np.isin(pattern.columns, self.previous)) > 0
        self.equations = equations = list(builder.equations.values())
        leaking = [
            row
            for row, equation in enumerate(equations)
            if equation.balance == "mass" or (stocked[row] and not equation.balance)
        ]
        self.is_balance = np.array([bool(equation.balance) for equation in equations], dtype=bool) | stocked
        self.leak_rows = np.array(leaking, dtype=np.int64)
        nodes = [equations[row].node for row in leaking]
        shared = len(set(nodes)) < len(nodes)
        leaks = [
            f"leak at {(not shared and node) or equations[row].name}"
            for row, node in zip(leaking, nodes, strict=True)
        ]
        self.sensors, self.observations = len(plant.sensors), len(plant.sensors) + self.previous.size
        self.carried = slice(self.sensors, self.observations)
        self.names = [*plant.tags, *builder.inventories.values(), *leaks]
        self.positions = {name: column for column, name in enumerate(self.names)}
        self.units = [sensor.unit for sensor in plant.sensors] + [None] * (len(self.names) - self.sensors)
        self.variables = np.append(model.sensor_columns, self.previous)
        self.scales = np.append(model.sensor_scales, np.ones(self.previous.size))
        self.offsets = np.append(model.sensor_offsets, np.zeros(self.previous.size))
        self.possible = np.ones(len(self.names), dtype=bool)
        self.possible[: self.sensors] = [not sensor.trusted for sensor in plant.sensors]
        self.possible[self.carried] = False

    def name_of(self, row: int, members: list[int]) -> str:
        """Of the residual that is left of equation `row` when these have been joined."""
        own, shown = self.equations[row], [i for i in members if not self.equations[i].hidden]
        if not shown:
            return own.text or own.name
        named = shown if len(shown) <= 3 else [i for i in shown if self.is_balance[i]]
        named = named if 0 < len(named) <= 3 else [row if row in shown else shown[0]]
        rest = [f"{len(shown) - len(named)} more"] * (len(shown) > len(named))
        return " + ".join([*(self.equations[i].name for i in named), *rest])

    def is_leak(self, column: int) -> bool:
        return column >= self.observations

    def leak_row(self, column: int) -> int:
        return int(self.leak_rows[column - self.observations])
