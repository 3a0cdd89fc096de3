"""What makes the command start quickly. A library may not do this to its caller's process, but a command may."""

from __future__ import annotations

import gc
import importlib
import os
import sys


def prepare_process() -> None:
    # The dense blocks are small, and on those the threads of a BLAS cost more than they gain.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A large model is millions of small objects that live to the end, so frequent collection only costs.
    gc.set_threshold(200_000)


def import_scipy_lightly() -> None:
    """Pyomo hooks the import of SciPy to load scipy.stats too, which takes as long as all else together.

    Imported past the hook, SciPy is still completed in that way when Pyomo first uses it.
    """
    importlib.import_module("pyomo.core")
    finders = sys.meta_path[:]
    sys.meta_path[:] = [finder for finder in finders if not type(finder).__module__.startswith("pyomo.")]
    try:
        importlib.import_module("scipy")
    finally:
        sys.meta_path[:] = finders
