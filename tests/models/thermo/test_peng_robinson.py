import numpy as np
import pytest
from pytest import approx
from thermo import (
    PRMIX,
    CEOSGas,
    CEOSLiquid,
    ChemicalConstantsPackage,
    FlashVL,
    HeatCapacityGas,
    PropertyCorrelationsPackage,
)

import plantrec
from plantrec.models.thermo.components import Component
from plantrec.models.thermo.mixture import Mixture

R = 8.31446261815324
# Tc, Pc, omega, molar mass and a constant cp.
SPECIES = {
    "light": (190.6, 45.99e5, 0.011, 0.016, 35.7),
    "sour": (304.1, 73.8e5, 0.224, 0.044, 37.1),
    "heavy": (469.7, 33.7e5, 0.251, 0.072, 120.0),
}
KIJ = [[0, 0.09, 0.02], [0.09, 0, 0.12], [0.02, 0.12, 0]]
PAIRS = {"light": {"sour": 0.09, "heavy": 0.02}, "sour": {"heavy": 0.12}}
GIVEN = {
    name: {"Tc": Tc, "Pc": Pc, "omega": omega, "molar_mass": M, "cp_coefficients": [cp]}
    for name, (Tc, Pc, omega, M, cp) in SPECIES.items()
}
TCS, PCS, OMEGAS, MASSES, CPS = (list(column) for column in zip(*SPECIES.values(), strict=True))
CONSTANTS = {"Tcs": TCS, "Pcs": PCS, "omegas": OMEGAS, "kijs": KIJ}


def test_each_phase_agrees_with_thermo():
    kij = {(first, second): value for first, row in PAIRS.items() for second, value in row.items()}
    fluid = Mixture(
        "gas", "peng-robinson", {name: Component(name, given) for name, given in GIVEN.items()}, kij
    )
    random, seen = np.random.default_rng(0), set()
    for _ in range(200):
        T, P, z = random.uniform(150, 900), 10 ** random.uniform(4, 7.7), random.dirichlet([1, 1, 1]).tolist()
        eos = PRMIX(T=T, P=P, zs=z, **CONSTANTS)
        seen.add(eos.phase)
        for letter in eos.phase.split("/"):
            phase = fluid.phase(
                "liquid" if letter == "l" else "vapor", T, P, dict(zip(SPECIES, z, strict=True))
            )
            cp = np.dot(z, CPS)
            assert phase.volume() == approx(getattr(eos, f"V_{letter}"), rel=1e-6)
            assert phase.enthalpy() - cp * (T - 298.15) == approx(getattr(eos, f"H_dep_{letter}"), rel=1e-6)
            ideal = cp * np.log(T / 298.15) - R * np.log(P / 1e5)
            assert phase.entropy() - ideal == approx(getattr(eos, f"S_dep_{letter}"), rel=1e-6)
            logs = [phase.log_fugacity_coefficient(name) for name in SPECIES]
            assert logs == approx(getattr(eos, f"lnphis_{letter}"), rel=1e-6, abs=1e-9)
    assert seen == {"l", "g", "l/g"}


@pytest.fixture(scope="module")
def flasher():
    constants = ChemicalConstantsPackage(
        Tcs=TCS, Pcs=PCS, omegas=OMEGAS, MWs=[1000 * M for M in MASSES], CASs=["1-1-1", "2-2-2", "3-3-3"]
    )
    capacities = [HeatCapacityGas(poly_fit=(50, 2000, [cp])) for cp in CPS]
    correlations = PropertyCorrelationsPackage(constants, HeatCapacityGases=capacities, skip_missing=True)
    gas, liquid = (kind(PRMIX, CONSTANTS, HeatCapacityGases=capacities) for kind in (CEOSGas, CEOSLiquid))
    found = FlashVL(constants, correlations, gas=gas, liquid=liquid)
    found.PT_SS_TOL = 1e-22
    return found


def case(units, z, **streams):
    streams["A"] = {"x": dict(zip(SPECIES, z, strict=True)), "molar_flow": 1}
    return {
        "units": units,
        "streams": streams,
        "components": GIVEN,
        "flowsheet": {"thermo": "peng-robinson", "kij": PAIRS},
    }


def test_a_solved_flash_agrees_with_thermo(flasher):
    z, units = [0.4, 0.2, 0.4], {"F": {"type": "flash", "in": "A", "out": ["V", "L"]}}
    sensors = {name: {"sigma": "1%"} for name in ("A.T", "A.P", "V.P")}
    plant = plantrec.Case(**case(units, z), sensors=sensors, results={"rho": "L.density"})
    for T, high, low in [(300, 60e5, 20e5), (250, 150e5, 5e5), (380, 90e5, 70e5)]:
        found = plantrec.reconcile(plant, {"A.T": T, "A.P": high, "V.P": low}).variables["value"]
        expected = flasher.flash(T=found["V.T"], P=low, zs=z)
        assert expected.H() == approx(flasher.flash(T=T, P=high, zs=z).H(), rel=1e-6)
        assert found["V.molar_flow"] == approx(expected.VF, rel=1e-6)
        assert [found[f"L.x.{name}"] for name in SPECIES] == approx(expected.liquid0.zs, rel=1e-6)
        assert found["rho"] == approx(expected.liquid0.rho_mass(), rel=1e-6)


def test_an_expander_into_the_dome_agrees_with_thermo(flasher):
    z, units = [0.85, 0.1, 0.05], {"X": {"type": "turbine", "in": "A", "out": "B", "efficiency": 0.85}}
    sensors = {"A.T": {"value": 350, "sigma": 1}, "A.P": {"value": 70e5, "sigma": 1e4}}
    found = plantrec.reconcile(plantrec.Case(**case(units, z, B={"P": 15e5}), sensors=sensors)).variables[
        "value"
    ]
    inlet = flasher.flash(T=350, P=70e5, zs=z)
    ideal = flasher.flash(S=inlet.S(), P=15e5, zs=z)
    assert 0 < ideal.VF < 1
    assert found["X.power"] == approx(0.85 * (inlet.H() - ideal.H()), rel=1e-6)


@pytest.mark.parametrize("identifier", ["ammonia", "NH3", "7664-41-7"])
def test_a_component_is_found_by_name_formula_or_cas_number_and_can_be_overridden(identifier):
    component = Component("product", {"id": identifier, "omega": 0.3})
    assert (component.molar_mass, component.Tc, component.omega) == approx((0.01703, 405.5, 0.3), rel=1e-3)
