"""The unit types, and what a unit type of your own is built from."""

from plantrec.models.flowsheet import *  # noqa: F403
from plantrec.models.flowsheet import __all__ as __all__
