"""The fingerprints in study folders of release 0.1, for the scenarios whose answer is still the same."""

from functools import partial
from typing import Any

from gaspyomo.io.case import as_written, to_data
from gaspyomo.io.gaslib.files import Document
from gaspyomo.io.gaslib.instance import Instance
from gaspyomo.io.scenarios.recipes import Outage, Recipe, digest, plain
from gaspyomo.network.checks import burners
from gaspyomo.network.elements import BARE
from gaspyomo.network.network import Network

RELEASE = "0.1.0"
PHYSICS = {"z_law": "constant", "friction": "nikuradse", "fuel_gas": "false"}
NOT_READ = b"<speedLimit", b"<additionalReductionVolFlow", b"<ambientTemperature"
BARE_GAS = "gas_constant", "temperature", "compressibility", "isentropic_exponent"


class Fingerprints:
    """`terms` are those of the whole study, and `network` is its own or a typical one."""

    def __init__(self, terms: tuple[Any, ...], network: Network | None) -> None:
        """Some folders have a bare form, from before GasLib's reader kept what has no part in the model."""
        self._forms = [partial(_plain, is_bare) for is_bare in (False, True)]
        self._terms = [digest((RELEASE, *terms), form) for form in self._forms]
        stations = network.stations if network else ()
        self._were_bypassed = {("stations", station.id) for station in stations if station.modes == ("active",)}

    def of(self, recipe: Recipe) -> list[str]:
        """Return those that a scenario may have there. An outage then gave a station a bypass that it does not have."""
        if any(isinstance(step, Outage) and self._were_bypassed.intersection(step.places) for step in recipe):
            return []
        return [digest((terms, recipe), form) for terms, form in zip(self._terms, self._forms, strict=True)]


def _plain(is_bare: bool, part: Any) -> Any:
    if isinstance(part, Network):
        return _network(part, is_bare)
    if isinstance(part, Document) and any(tag in part.content for tag in NOT_READ):
        return "a GasLib file of which more is read now"
    if not isinstance(part, Instance):
        return plain(part)
    if any(str(part.overrides.get(key)).lower() != value for key, value in PHYSICS.items()):
        return "a GasLib instance under other laws"
    overrides = {key: value for key, value in part.overrides.items() if key not in PHYSICS}
    return type(part).__name__, [part.net, part.cs, overrides, part.cost, *([part.cdf] if part.cdf else [])]


def _network(network: Network, is_bare: bool) -> dict[str, Any]:
    data = as_written(to_data(network))
    if is_bare and not network.gas.real and not burners(network):
        data["gas"] = {key: value for key, value in data["gas"].items() if key in BARE_GAS}
    for pipe in data["pipes"]:
        if is_bare and not pipe.keys() & {"drag", "friction", "velocity_max"}:
            for key in BARE:
                pipe.pop(key, None)
    if "prices" not in data:
        for station in data["stations"]:
            station.pop("drive", None)
    return data | {"name": None}
