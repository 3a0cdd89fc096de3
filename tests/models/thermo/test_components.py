import chemicals
import pytest

from plantrec.models.thermo.components import Component


@pytest.mark.parametrize("name", ["NH3", "H2", "water", "methanol", "CO2", "SO2", "toluene", "decane"])
def test_enthalpy_of_formation_is_that_of_chemicals(name):
    assert Component(name).hf == chemicals.Hfg(chemicals.CAS_from_any(name))


def test_a_given_enthalpy_of_formation_wins():
    assert Component("NH3", {"hf": -46000.0}).hf == -46000.0
