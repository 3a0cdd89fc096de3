"""A model's equations and their Jacobian, in many periods at once."""

from __future__ import annotations

import contextlib

import casadi as ca
import numpy as np

from plantrec.solver.system import System

NUMBERS = 20_000  # in one call; a block this small stays in the processor's cache


class Batch:
    def __init__(self, system: System, used: np.ndarray) -> None:
        """Equations that are not `used` may come out as zeros."""
        x = ca.MX.sym("x", system.size)
        function = ca.Function("period", [x], [part(x) for part in system.symbolic])
        with contextlib.suppress(RuntimeError):  # a function with calls inside cannot be expanded
            x = ca.SX.sym("x", system.size)
            masks = (ca.DM(mask.astype(float)) for mask in (used, used[system.pattern.rows]))
            parts = zip(function.expand()(x), masks, strict=True)
            function = ca.Function("period", [x], [ca.densify(part * mask) for part, mask in parts])
        widths = system.size, system.count, system.pattern.rows.size
        self._length = int(np.clip(NUMBERS // max(widths), 1, 256))
        self._function = function.map(self._length)
        self._buffer, self._run = self._function.buffer()
        self._x, *self._outputs = (np.zeros((self._length, width)) for width in widths)
        self._buffer.set_arg(0, self._x.reshape(-1).data)
        for i, array in enumerate(self._outputs):
            if array.size:
                self._buffer.set_res(i, array.reshape(-1).data)

    def evaluate(self, x: np.ndarray) -> list[np.ndarray]:
        """`System.evaluate` for each row of `x`."""
        results = [np.empty((len(x), array.shape[1])) for array in self._outputs]
        for first in range(0, len(x), self._length):
            rows = x[first : first + self._length]
            self._x[: len(rows)] = rows
            self._run()
            for result, array in zip(results, self._outputs, strict=True):
                result[first : first + len(rows)] = array[: len(rows)]
        return results
