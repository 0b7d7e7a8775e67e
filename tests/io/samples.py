"""Small files in each format, and random networks that use every key."""

import dataclasses
import math
import random

import gaspyomo as gp
from gaspyomo.io.case import to_data, to_network
from tests.cases import AWKWARD, GAS

LIMITS = '<pressureMin unit="barg" value="29"/><pressureMax unit="bar" value="70"/>'
NET = f"""<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">
<framework:nodes>
 <source id="well" x="1" y="2">{LIMITS}<gasTemperature unit="Celsius" value="15"/>
  <normDensity unit="kg_per_m_cube" value="0.72"/><molarMass unit="kg_per_kmol" value="16"/>
  <calorificValue unit="MJ_per_m_cube" value="36"/>
  <pseudocriticalPressure unit="bar" value="46"/><pseudocriticalTemperature unit="K" value="190"/></source>
 <innode id="inlet">{LIMITS}<height unit="m" value="40"/></innode>
 <sink id="town">{LIMITS}</sink>
</framework:nodes>
<framework:connections>
 <pipe id="main" from="well" to="inlet">
  <length unit="km" value="80"/><diameter unit="mm" value="800"/><roughness unit="m" value="0.00005"/></pipe>
 <compressorStation id="boost" from="inlet" to="town" internalBypassRequired="0"></compressorStation>
</framework:connections>
</network>"""
SCN = """<boundaryValue xmlns="http://gaslib.zib.de/Gas"><scenario id="day">
 <node type="entry" id="well"><flow bound="both" unit="1000m_cube_per_hour" value="500"/></node>
 <node type="exit" id="town"><flow bound="both" unit="1000m_cube_per_hour" value="500"/>
  <pressure bound="lower" unit="bar" value="68"/><pressure bound="upper" unit="bar" value="90"/></node>
</scenario></boundaryValue>"""


def coefficients(name, *values):
    return "".join(f'<{name}_coeff_{number} value="{value}"/>' for number, value in enumerate(values, start=1))


def piston(name, drive, volume):
    return f"""<pistonCompressor id="{name}" drive="{drive}"><speedMin value="100"/><speedMax value="400"/>
  <operatingVolume unit="m_cube" value="{volume}"/><maximalTorque unit="kNm" value="150"/>
  <maximalCompressionRatio value="2"/><adiabaticEfficiency value="0.9"/></pistonCompressor>"""


CS = f"""<compressorStations xmlns="http://gaslib.zib.de/CompressorStations"><compressorStation id="boost">
<compressors>{piston("a", "motor", 0.2)}{piston("b", "steam", 0.5)}</compressors>
<drives>
 <electricMotor id="motor">{coefficients("energy_rate_fun", 10, 1.1, 0)}{coefficients("power_fun", 4000, 2, 0)}
 </electricMotor>
 <steamTurbine id="steam">{coefficients("energy_rate_fun", 500, 3, 0)}
  <powerMin unit="kW" value="20"/><powerMax unit="MW" value="9"/></steamTurbine>
</drives>
<configurations>
 <configuration confId="side by side"><stage stageNr="1"><compressor id="a"/><compressor id="b"/></stage>
 </configuration>
 <configuration confId="in series"><stage stageNr="2"><compressor id="a"/></stage>
  <stage stageNr="1"><compressor id="b"/></stage></configuration>
</configurations></compressorStation></compressorStations>"""

MATGAS = """function mgc = tiny
mgc.gas_specific_gravity = 0.6;
mgc.specific_heat_capacity_ratio = 1.4;  % unitless
mgc.temperature = 288.15;
mgc.compressibility_factor = 0.9;
mgc.sound_speed = 352.28;
mgc.units = 'si';
mgc.is_per_unit = 0;

% id p_min p_max p_nominal junction_type status
mgc.junction = [
1 3000000 7000000 5000000 1 1
2 3000000 7000000 3000000 0 1
3 6000000 7000000 3000000 0 1
];
% id fr_junction to_junction diameter length friction_factor p_min p_max status
mgc.pipe = [
1 1 2 0.8 80000 0.01 3000000 7000000 1
];
mgc.compressor = [
1 2 3 1 2 20000000 -1000 1000 3000000 7000000 3000000 7000000 1 0 1
];
mgc.receipt = [
1 1 0 500 0 1 1
];
mgc.delivery = [
1 3 0 150 100 0 1
];
end
"""

TABLES = {
    "network": "setting,value\nname,tiny\ngas_constant [J/(kg K)],500\ntemperature [K],290\n"
    "compressibility,0.9\nisentropic_exponent,1.3\n",
    "nodes": "id,supply [kg/s],p_min [bar],p_max [bar]\nQuelle,100.5,20,50\n7,,20,80\nKöln,-100.5,60.25,80\n",
    "pipes": "id,from,to,length [km],diameter [mm],roughness [mm]\n1,Quelle,7,80.5,800,0.05\n",
    "stations": "id,from,to,type,units,modes\ncs,7,Köln,plain,2,active or bypass\n",
    "compressor_types": "id,kind,ratio_max,efficiency\nplain,ratio,2,0.8\n",
}


def gaslib(folder, net=NET, scn=SCN, cs=None):
    for suffix, text in {"net": net, "scn": scn, "cs": cs}.items():
        if text is not None:
            (folder / f"tiny.{suffix}").write_text(text, encoding="utf-8")
    return folder / "tiny.net"


def tables(folder, **changes):
    folder.mkdir(exist_ok=True)
    for name, text in (TABLES | changes).items():
        if text is not None:
            (folder / f"{name}.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder


ODD_IDS = [*AWKWARD, "007", "1.0", "1,5", " a ", "it's; 100 %", '"q"', "-", "n/a", "a\nb", "_x0041_", "1 reverse", "[]"]


def random_network(seed):
    """It is valid, and seldom feasible."""
    rng = random.Random(seed)

    def some(**keys):
        return {key: value for key, value in keys.items() if rng.random() < 0.4}

    def number(low, high):
        return round(rng.uniform(low, high), rng.choice([1, 3, 17]))

    def ids(count):
        pool = [[str(n) for n in range(1, 30)], [f"e{n}" for n in range(30)], ODD_IDS][seed % 3]
        return rng.sample(pool, count)

    def arc(name):
        ends = dict(zip(("from", "to"), rng.sample(names, 2), strict=True))
        return {"id": name} | ends | some(flow_min=number(-90, 20), flow_max=number(30, 900))

    def control(name):
        sides = [{f"drag_{side}": number(1, 20), f"diameter_{side}_mm": 900} for side in ("in", "out")]
        limits = some(p_in_min=number(5, 30), p_out_max=number(50, 90), loss_in=0.5, loss_out=number(0.1, 2))
        modes = rng.sample(["active", "bypass", "closed"], rng.randint(1, 3))
        return arc(name) | limits | some(modes=modes) | rng.choice([{}, {}, *sides])

    def pipe():
        real = {"length_km": number(1, 90), "diameter_mm": number(200, 1200), "roughness_mm": 0.012}
        resistors = {"drag": number(1, 50), "diameter_mm": 500}, {"loss": number(0.1, 3)}, real | {"drag": 3}
        return rng.choice([real, real, {"k": 0}, {"k": rng.random() / 9} | some(length_km=12.5), *resistors])

    def units():
        stages = [[rng.choices(kinds, k=rng.randint(1, 3)) for _ in range(rng.randint(1, 2))] for _ in range(2)]
        alike = {"type": rng.choice(kinds)} | some(units=rng.randint(2, 4))
        return rng.choice([alike, alike, {"configurations": dict(zip(ids(2), stages, strict=True))}])

    names, kinds = ids(rng.randint(3, 7)), ids(4)
    turning = {"speed_min": 100, "speed_max": number(300, 400)} | some(power_max=[5000, 0.25, -1e-5])
    types = [
        {"kind": "ratio", "ratio_max": number(1.3, 2), "efficiency": 0.85} | some(ratio_min=1.1, power_max=9000.5),
        {"kind": "piston", "volume": 0.3, "efficiency": 0.9, "ratio_max": 2} | turning | some(torque_max=140),
        to_data(gp.example("A"))["compressor_types"][0],
        {"kind": "biquadratic", "head": [0, 0, 4e-4, 0, 0, 0, -1, 0, 0], "efficiency": [0.8] + [0] * 8}
        | {"surge": [0, 0, 30], "choke": [0, 1]}
        | turning,
    ]
    supplies = [{"supply_min": -900, "supply_max": number(500, 900)}]
    supplies += [rng.choice([{}, {"supply": number(-50, 50)}, {"supply_min": -9, "supply_max": 0}]) for _ in names[1:]]
    pipes = [arc(name) | pipe() for name in ids(len(names) + 1)]
    for row, tail, head in zip(pipes, names, names[1:], strict=False):
        row |= {"from": tail, "to": head}
    return to_network(
        {
            "name": ids(1)[0],
            "cost": rng.choice(["ratio", "power", "fuel"]),
            "gas": GAS | {"temperature": number(270, 300)},
            "compressor_types": [
                row | {"id": name, "fuel": [number(0, 900), 2.5]} | some(power_min=50)
                for name, row in zip(kinds, types, strict=True)
            ],
            "nodes": [
                {"id": name, "p_min": rng.choice([0, 50, number(1, 40)]), "p_max": rng.choice([50, number(50, 90)])}
                | supply
                | some(height=number(-50, 900), x=number(-9, 9), y=0)
                for name, supply in zip(names, supplies, strict=True)
            ],
            "pipes": pipes,
            "stations": [control(name) | units() | {"a": 700, "alpha": 0.223} for name in ids(rng.randint(0, 4))],
            "valves": [arc(name) | some(modes=["open"], dp_max=number(1, 50)) for name in ids(rng.randint(0, 2))],
            "regulators": [
                control(name) | some(dp_min=1, dp_max=number(5, 50), ratio_min=0.1, ratio_max=0.9, p_set=30)
                for name in ids(rng.randint(0, 2))
            ],
        }
    )


def differences(a, b, tolerance=1e-9, place="network"):
    """Where two networks differ. An absent supply is 0."""
    if dataclasses.is_dataclass(a) and type(a) is type(b):
        pairs = {
            key: (getattr(a, key), getattr(b, key))
            for key in (field.name for field in dataclasses.fields(a) if field.compare)
        }
        pairs |= {"supply": (a.supply_range, b.supply_range)} if "supply" in pairs else {}
    elif isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
        pairs = dict(enumerate(zip(a, b, strict=True)))
    else:
        same = math.isclose(a, b, rel_tol=tolerance) if isinstance(a, float) and isinstance(b, float) else a == b
        return [] if same else [f"{place}: {a!r} != {b!r}"]
    return [found for key, pair in pairs.items() for found in differences(*pair, tolerance, f"{place}.{key}")]
