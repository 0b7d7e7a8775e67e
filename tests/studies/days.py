"""A small GasLib network with daily nominations, and scenarios that misbehave in a worker."""

import os
import time
from dataclasses import dataclass
from functools import partial

from gaspyomo.io.scenarios import Scenarios
from gaspyomo.io.scenarios.recipes import Demand
from tests.cases import network

LIMITS = '<pressureMin unit="bar" value="{}"/><pressureMax unit="bar" value="{}"/>'
GAS = """<gasTemperature unit="K" value="288"/><normDensity unit="kg_per_m_cube" value="0.72"/>
<molarMass unit="kg_per_kmol" value="17"/><pseudocriticalPressure unit="bar" value="46"/>
<pseudocriticalTemperature unit="K" value="190"/>"""
PIPE = '<length unit="km" value="80"/><diameter unit="mm" value="600"/><roughness unit="mm" value="0.05"/>'
NET = f"""<network><nodes><source id="s">{LIMITS.format(20, 50)}{GAS}</source>
<innode id="m">{LIMITS.format(20, 80)}</innode><sink id="t">{LIMITS.format(45, 80)}</sink></nodes>
<connections><compressorStation id="cs" from="s" to="m"/><pipe id="p" from="m" to="t">{PIPE}</pipe></connections>
</network>"""
FLOW = '<node type="{}" id="{}"><flow bound="both" unit="1000m_cube_per_hour" value="{}"/></node>'


def write_days(folder, flows):
    (folder / "days").mkdir(exist_ok=True)
    for name, flow in flows.items():
        nodes = FLOW.format("entry", "s", flow) + FLOW.format("exit", "t", flow)
        text = f'<boundaryValue><scenario id="{name}">{nodes}</scenario></boundaryValue>'
        (folder / "days" / f"{name}.scn").write_text(text)
    (folder / "grid.net").write_text(NET)
    return folder / "grid.net"


@dataclass(frozen=True)
class Mishap:
    """Stands for a solver that dies, raises or hangs. With a `marker` file, it does so only once."""

    kind: str
    marker: str = ""

    def apply(self, base):
        if self.marker:
            if os.path.exists(self.marker):
                return base
            open(self.marker, "w").close()
        if self.kind == "dies":
            os._exit(7)
        if self.kind == "hangs":
            time.sleep(600)
        raise ZeroDivisionError("a fault of ours")


def with_mishaps(**mishaps):
    steps = {"first": Demand(0.9), **mishaps, "last": Demand(1.0)}
    return Scenarios(network(), {name: partial(tuple, [step]) for name, step in steps.items()})
