"""Arrays in JSON, exactly and quickly: the monitor's memory is stored with every period."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np


def packed(array: np.ndarray) -> list[Any]:
    return [array.shape, base64.b64encode(array.astype("<f8").tobytes()).decode()]


def unpacked(stored: list[Any]) -> np.ndarray:
    return np.frombuffer(base64.b64decode(stored[1]), "<f8").reshape(stored[0]).copy()
