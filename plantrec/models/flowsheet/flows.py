"""A first estimate of every component's flow: one linear least-squares fit, recycles and all.

In component flows the balances, the meters and the analysers are all linear. What is not (a flash, a
splitter, a conversion) enters as the share that the pass before found.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

Key = tuple[str, str]  # a stream and a component ("" if it has none), or a unit and an extent
BALANCE, READING, FIRM, WEAK, PRIOR = 100.0, 10.0, 1.0, 0.02, 1e-3


class FlowFit:
    def __init__(self, priors: Mapping[Key, float]) -> None:
        self.priors = priors
        self.index = {key: position for position, key in enumerate(priors)}
        self.rows: list[int] = []
        self.columns: list[int] = []
        self.entries: list[float] = []
        self.targets: list[float] = []

    def add(self, weight: float, terms: Mapping[Key, float], target: float = 0.0) -> None:
        """Ask that the sum of the terms be the target. Flows that do not exist are zero."""
        for key, coefficient in terms.items():
            if key in self.index:
                self.rows.append(len(self.targets))
                self.columns.append(self.index[key])
                self.entries.append(weight * coefficient)
        self.targets.append(weight * target)

    def solve(self) -> dict[Key, float]:
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        size = len(self.index)
        if not size:
            return {}
        matrix = sparse.csr_array((self.entries, (self.rows, self.columns)), shape=(len(self.targets), size))
        normal = matrix.T @ matrix + PRIOR**2 * sparse.eye_array(size)
        right = matrix.T @ np.array(self.targets) + PRIOR**2 * np.fromiter(self.priors.values(), float)
        return dict(zip(self.index, np.atleast_1d(spsolve(normal.tocsc(), right)).tolist(), strict=True))
