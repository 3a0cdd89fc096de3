"""IAPWS-IF97, region by region, for numbers and for Pyomo expressions alike. All in SI, per kg.

The Gibbs and Helmholtz functions are those of `chemicals`; the properties follow from them as the
standard sets out.
"""

from __future__ import annotations

import types
from collections.abc import Callable
from typing import Any

from chemicals import iapws, vapor_pressure

from plantrec.models.builder import Expression
from plantrec.models.thermo import algebra

R = 461.526
MOLAR_MASS = 0.018015268
T_CRITICAL, P_CRITICAL, DENSITY_CRITICAL = 647.096, 22.064e6, 322.0
T_LOWEST, T_REGION_3, T_REGION_5, T_HIGHEST = 273.15, 623.15, 1073.15, 2273.15
P_TRIPLE = 611.213


def _symbolic(function: Any) -> Callable[..., Expression]:
    """The same function with a `log` and a `sqrt` that also take Pyomo expressions."""
    names = {**function.__globals__, "log": algebra.log, "sqrt": algebra.sqrt}
    return types.FunctionType(function.__code__, names, function.__name__, function.__defaults__)


saturation_temperature = _symbolic(vapor_pressure.Tsat_IAPWS)
saturation_pressure = _symbolic(vapor_pressure.Psat_IAPWS)
_helmholtz = _symbolic(iapws.iapws97_A_region3)

# Region -> reducing T and P, then the ideal and residual Gibbs functions and their derivatives.
_STEAM: dict[int, tuple[Any, ...]] = {
    number: (
        reducing,
        _symbolic(getattr(iapws, f"iapws97_G0_region{number}")),
        *(
            getattr(iapws, f"iapws97_{part}_region{number}")
            for part in ("Gr", "dG0_dtau", "dGr_dtau", "dGr_dpi")
        ),
    )
    for number, reducing in ((2, 540.0), (5, 1000.0))
}


def specific(key: str, region: int, T: Expression, P: Expression, density: Expression = None) -> Expression:
    """The enthalpy "h", entropy "s" or volume "v". Region 3 is a function of T and the density."""
    if region == 3:
        if key == "v":
            return 1 / density
        tau, delta = T_CRITICAL / T, density / DENSITY_CRITICAL
        thermal = tau * iapws.iapws97_dA_dtau_region3(tau, delta)
        if key == "s":
            return R * (thermal - _helmholtz(tau, delta))
        return R * T * (thermal + delta * iapws.iapws97_dA_ddelta_region3(tau, delta))
    if region == 1:
        tau, pi = 1386.0 / T, P / 16.53e6
        if key == "v":
            return R / 16.53e6 * T * iapws.iapws97_dG_dpi_region1(tau, pi)
        slope = iapws.iapws97_dG_dtau_region1(tau, pi)
        return R * 1386.0 * slope if key == "h" else R * (tau * slope - iapws.iapws97_G_region1(tau, pi))
    reducing, ideal, residual, ideal_slope, residual_slope, compression = _STEAM[region]
    tau, pi = reducing / T, P / 1e6
    if key == "v":
        return R * T * (1 / P + compression(tau, pi) / 1e6)
    slope = ideal_slope(tau, pi) + residual_slope(tau, pi)
    return R * reducing * slope if key == "h" else R * (tau * slope - ideal(tau, pi) - residual(tau, pi))


def pressure_in_region_3(T: Expression, density: Expression) -> Expression:
    delta = density / DENSITY_CRITICAL
    return density * R * T * delta * iapws.iapws97_dA_ddelta_region3(T_CRITICAL / T, delta)


def stiffness_in_region_3(T: float, density: float) -> float:
    """dP/d(density), which is positive on a physical root."""
    tau, delta = T_CRITICAL / T, density / DENSITY_CRITICAL
    first, second = iapws.iapws97_dA_ddelta_region3(tau, delta), iapws.iapws97_d2A_ddelta2_region3(tau, delta)
    return R * T * delta * (2 * first + delta * second)


def density_in_region_3(T: float, P: float, liquid: bool) -> float:
    """Newton's method from the standard's backward equations, on the given side of saturation."""
    side = T
    if P < P_CRITICAL:
        boiling = saturation_temperature(P)
        side = min(T, boiling - 1e-4) if liquid else max(T, boiling + 1e-4)
    try:
        density = iapws.iapws97_region3_rho(side, P)
    except ValueError:  # just outside the backward equations' range
        density = 600.0 if liquid else 110.0
    for _ in range(30):
        stiffness = stiffness_in_region_3(T, density)
        if stiffness <= 0:
            break
        step = (pressure_in_region_3(T, density) - P) / stiffness
        density -= max(-30.0, min(step, 30.0))
        if abs(step) < 1e-10:
            break
    return density


def region(T: float, P: float, liquid: bool) -> int:
    if T <= T_REGION_3:
        return 1 if liquid else 2
    if T > T_REGION_5:
        return 5
    return 3 if iapws.iapws97_boundary_2_3(T) < P or (liquid and T < T_CRITICAL) else 2


def in_range(T: float, P: float) -> bool:
    return T_LOWEST - 1e-6 <= T <= T_HIGHEST and (100e6 if T <= T_REGION_5 else 50e6) >= P
