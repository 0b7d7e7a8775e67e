"""Small workbooks as an engineer would type them, and the hand calculation that they are held to."""

import itertools
import math

import pytest
from fluids.friction import Colebrook
from scipy.integrate import solve_ivp

import gaspyomo as gp

PSI, HP, MILE, INCH, BTU = 0.0689475729, 0.745699872, 1609.344, 0.0254, 1055.05585
GAS = "Setting,Value | Temperature (F),60 | Specific gravity,0.6 | HHV (Btu/scf),1045"
PRICES = " | Fuel price ($/MMBtu),3.5 | Electricity price ($/kWh),0.075"
NODES = "Name,Type,Flow (MMscfd),Min pressure (psig),Max pressure (psig)"
PIPES = "Name,From,To,Length (miles),ID (in),Roughness (in)"
FLEET = "Station,Unit,Model,Driver,Rated HP,Heat rate (Btu/hp-hr),Driver efficiency (%),Efficiency (%),Max ratio"
LINE = {
    "gas": GAS,
    "nodes": f"{NODES} | In,Receipt,400,600,700 | Out,,,,1000 | City,Delivery,400,700,1000",
    "pipes": f"{PIPES} | P1,Out,City,60,29.25,0.0007",
    "stations": "Station,From,To | CS,In,Out",
    "fleet": f"{FLEET} | CS,K1,Taurus,Gas turbine,7700,7950,,82,1.6 | CS,K2,Centaur,Gas turbine,4700,9100,,78,1.6",
}
_numbers = itertools.count()


def folder_of(parent, **sheets):
    """The line with some sheets replaced. Rows are set apart by bars."""
    (folder := parent / f"book {next(_numbers)}").mkdir()
    for name, text in (LINE | sheets).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text.replace(" | ", "\n"), encoding="utf-8")
    return folder


def read(parent, conventions=None, **sheets):
    return gp.read(folder_of(parent, **sheets), conventions=conventions)


def psig(value):
    return value * PSI + 1.01325


class HandGas:
    """GERG-2008, straight from its library."""

    def __init__(self, temperature, **shares):
        pyaga8 = pytest.importorskip("pyaga8")
        self._state, composition = pyaga8.Gerg2008(), pyaga8.Composition()
        for name, share in shares.items():
            setattr(composition, name, share)
        self._state.set_composition(composition)
        self.temperature = temperature
        ideal = self._at(0.01)
        self.constant, self.exponent = 8314.462618 / ideal.mm, 1 - ideal.cv / ideal.cp
        self.kg_per_scf = 0.3048**3 * 101325 / (self.constant * 288.7056)

    def z(self, pressure):
        return self._at(pressure).z

    def outlet(self, inlet, flow, miles, inches, roughness, rise=0.0):
        """The general flow equation along a pipe, with Colebrook's friction and the weight of the gas."""
        diameter, rt = inches * INCH, self.constant * self.temperature
        friction = Colebrook(4 * flow / (math.pi * diameter * 1.1e-5), roughness / inches)

        def slope(_, square):
            zrt = self.z(math.sqrt(square[0]) / 1e5) * rt
            loss = 16 * friction * zrt * flow**2 / (math.pi**2 * diameter**5)
            return -loss - 2 * 9.80665 * rise / (miles * MILE) * square[0] / zrt

        return math.sqrt(solve_ivp(slope, (0, miles * MILE), [(1e5 * inlet) ** 2], rtol=1e-9).y[0, -1]) / 1e5

    def power(self, flow, suction, discharge, efficiency):
        head = self.z(suction) * self.constant * self.temperature / self.exponent
        return flow * head * ((discharge / suction) ** self.exponent - 1) / 1000 / efficiency

    def _at(self, pressure):
        self._state.temperature, self._state.pressure = self.temperature, 100 * pressure
        self._state.calc_density(0)
        self._state.calc_properties()
        return self._state
