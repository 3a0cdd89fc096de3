"""Simulated readings for the steam plant: a true state, worked out unit by unit, plus seeded noise.

    python simulate.py 4 > four-boilers.csv

The steam tables are CoolProp's IF97 (`pip install CoolProp`), so the truth owes nothing to plantrec.
"""

import random
import sys
import tomllib
from pathlib import Path

from CoolProp.CoolProp import PropsSI

HP, MP, LP, FEED, DEAERATOR, VACUUM = 90e5, 22e5, 5e5, 120e5, 2e5, 0.1e5
HEATING_VALUE = 47.1e6
# Steam in t/h, its temperature in degC and pressure in bar, blowdown in t/h, and efficiency.
BOILERS = [
    (110, 510, 93, 1.8, 0.915),
    (105, 506, 93, 1.7, 0.905),
    (80, 502, 92, 1.5, 0.89),
    (75, 512, 92, 1.2, 0.92),
    (50, 495, 91, 1.0, 0.86),
]
# From SI to the units of the case's sensors.
FROM_SI = {"t/h": 3.6, "bar": 1e-5, "MW": 1e-6, "kW": 1e-3, "MJ/kg": 1e-6}


def water(output, pressure, key, value):
    return PropsSI(output, "P", pressure, key, value, "IF97::Water")


def along_isobar(output, pressure, key, value):
    """By bisection on the forward equations: IF97's backward ones are only good to some 0.01 K."""
    liquid, vapor = (water(key, pressure, "Q", quality) for quality in (0, 1))
    if liquid < value < vapor:
        return water(output, pressure, "Q", (value - liquid) / (vapor - liquid))
    boiling = water("T", pressure, "Q", 0)
    low, high = (274.0, boiling) if value <= liquid else (boiling, 1000.0)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if water(key, pressure, "T", middle) < value else (low, middle)
    return water(output, pressure, "T", low)


def true_state(boilers=5):
    """The values, in SI, of everything that the case measures or reports."""
    state = {"HP.P": HP, "MP.P": MP, "LP.P": LP, "BFW.P": FEED, "HOTWELL.P": DEAERATOR, "LHV": HEATING_VALUE}

    def temperature(name, pressure, enthalpy):
        state[f"{name}.T"] = along_isobar("T", pressure, "H", enthalpy)

    def pumped(enthalpy, low, high, efficiency):
        after = enthalpy
        for _ in range(4):
            volumes = 1 / water("D", low, "Q", 0) + 1 / along_isobar("D", high, "H", after)
            after = enthalpy + (high - low) * volumes / 2 / efficiency
        return after

    def turbine(name, flow, enthalpy, high, low, efficiency):
        ideal = along_isobar("H", low, "S", along_isobar("S", high, "H", enthalpy))
        exhaust = enthalpy - efficiency * (enthalpy - ideal)
        state[f"{name}_IN.mass_flow"], state[f"{name}.efficiency"] = flow, efficiency
        state[f"{name}.power"] = 0.97 * flow * (enthalpy - exhaust)
        temperature(f"{name}_OUT", low, exhaust)
        return flow, exhaust

    def let_down(number, flow, enthalpy, low, celsius):
        cooled = water("H", low, "T", celsius + 273.15)
        spray = flow * (enthalpy - cooled) / (cooled - h_feed)
        state[f"LD{number}_IN.mass_flow"], state[f"SPRAY{number}.mass_flow"] = flow, spray
        state[f"DS{number}_OUT.T"] = celsius + 273.15
        return flow + spray, cooled

    def header(name, pressure, inlets):
        flow = sum(flow for flow, _ in inlets)
        enthalpy = sum(flow * h for flow, h in inlets) / flow
        temperature(name, pressure, enthalpy)
        return flow, enthalpy

    h_hotwell = water("H", DEAERATOR, "Q", 0)
    h_feed = pumped(h_hotwell, DEAERATOR, FEED, 0.76)
    temperature("BFW", FEED, h_feed)
    raised, blown = [], []
    for number, (steam, celsius, bar, blowdown, efficiency) in enumerate(BOILERS, 1):
        running = number <= boilers
        steam, blowdown = running * steam / 3.6, running * blowdown / 3.6
        h_steam = water("H", bar * 1e5, "T", celsius + 273.15)
        duty = steam * (h_steam - h_feed) + blowdown * (water("H", bar * 1e5, "Q", 0) - h_feed)
        state[f"FW{number}.mass_flow"], state[f"BD{number}.mass_flow"] = steam + blowdown, blowdown
        state[f"S{number}.mass_flow"] = steam
        state[f"S{number}.T"], state[f"S{number}.P"] = (
            (celsius + 273.15, bar * 1e5) if running else (303.0, 1e5)
        )
        state[f"B{number}.fuel_flow"] = duty / efficiency / HEATING_VALUE
        if running:
            state[f"B{number}.efficiency"] = efficiency
            raised.append((steam, h_steam))
            blown.append((blowdown, water("H", bar * 1e5, "Q", 0)))

    high, h_high = header("HP", HP, raised)
    state["HP_USERS.mass_flow"] = 0.15 * high
    inlets = [turbine("TG1", 0.73 * high, h_high, HP, MP, 0.81), let_down(1, 0.12 * high, h_high, MP, 310)]
    medium, h_medium = header("MP", MP, inlets)
    state["MP_USERS.mass_flow"] = 0.3 * medium
    condensed, _ = turbine("TG3", 0.2 * medium, h_medium, MP, VACUUM, 0.78)
    state["TG3_OUT.P"], state["CONDENSATE.T"] = VACUUM, water("T", VACUUM, "Q", 0)
    inlets = [
        turbine("TG2", 0.42 * medium, h_medium, MP, LP, 0.74),
        let_down(2, 0.08 * medium, h_medium, LP, 180),
    ]
    drained, flashed = (water("H", LP, "Q", quality) for quality in (0, 1))
    state["FLASH_STEAM.mass_flow"] = sum(flow * (h - drained) for flow, h in blown) / (flashed - drained)
    low, h_low = header("LP", LP, [*inlets, (state["FLASH_STEAM.mass_flow"], flashed)])

    feed = sum(flow for name, flow in state.items() if name.startswith(("FW", "SPRAY")))
    returned = 0.4 * feed
    state.update(
        {"BFW.mass_flow": feed, "RETURN.mass_flow": returned, "RETURN.T": 363.15, "MAKEUP.T": 293.15}
    )
    state["FEED_PUMP.power"] = feed * (h_feed - h_hotwell)
    h_makeup, h_return = (water("H", DEAERATOR, "T", state[f"{name}.T"]) for name in ("MAKEUP", "RETURN"))
    h_condensate = pumped(water("H", VACUUM, "Q", 0), VACUUM, DEAERATOR, 0.7)
    needed = (
        feed * (h_hotwell - h_makeup)
        - returned * (h_return - h_makeup)
        - condensed * (h_condensate - h_makeup)
    )
    heating = state["DA_STEAM.mass_flow"] = needed / (h_low - h_makeup)
    state["MAKEUP.mass_flow"] = feed - returned - condensed - heating
    state["LP_USERS.mass_flow"] = low - heating
    return state


def true_readings(boilers=5):
    """Each sensor's tag, with its true value and its sigma in its own unit."""
    state = true_state(boilers)
    sensors = tomllib.loads(Path(__file__).with_name("case.toml").read_text(encoding="utf-8"))["sensors"]
    found = {}
    for tag, sensor in sensors.items():
        value, unit, sigma = state[sensor["measures"]], sensor["unit"], sensor["sigma"]
        value = value - 273.15 if unit == "degC" else value * FROM_SI[unit]
        found[tag] = value, float(sigma.rstrip("%")) / 100 * value if isinstance(sigma, str) else sigma
    return found


def readings(boilers=5, seed=1):
    noise = random.Random(seed)
    return {tag: noise.gauss(value, sigma) for tag, (value, sigma) in true_readings(boilers).items()}


if __name__ == "__main__":
    print("tag,value")
    for tag, value in readings(int(sys.argv[1]) if sys.argv[1:] else 5).items():
        print(f"{tag},{value:.5g}")
