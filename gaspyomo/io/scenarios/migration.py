"""The migration of a study's folder from release 0.1, whose defaults were one gas, a constant z, Nikuradse and no fuel.

A result there is carried over if this release would give the same answer. Its file then gets today's fingerprint, and
stays as it is otherwise.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from gaspyomo.core.files import json_text
from gaspyomo.io.case import as_version_1, to_data
from gaspyomo.io.gaslib.files import Document
from gaspyomo.io.gaslib.instance import Instance
from gaspyomo.io.scenarios.folder import Output, ScenarioLabel, ScenarioOutcome, StudyRow, row_of
from gaspyomo.io.scenarios.recipes import Outage, Recipe, as_plain_data, digest
from gaspyomo.network.checks import burners
from gaspyomo.network.elements import NO_DIMENSIONS
from gaspyomo.network.network import Network

RELEASE = "0.1.0"
PHYSICS = {"z_law": "constant", "friction": "nikuradse", "fuel_gas": "false", "mixing": "false"}
NOT_READ = b"<speedLimit", b"<additionalReductionVolFlow", b"<ambientTemperature"
BARE_GAS = "gas_constant", "temperature", "compressibility", "isentropic_exponent"


class Migration:
    """Carries over the results of one study.

    Args:
        terms: What all its scenarios depend on.
        network: The study's own, or a typical one.
        task: What it asks in place of a solve, if anything.
    """

    def __init__(self, terms: tuple[Any, ...], network: Network | None, task: str | None) -> None:
        self._terms = terms
        self._network = network
        self._task = task

    def carry_over(self, folder: Output, label: ScenarioLabel, recipe: Recipe) -> StudyRow | None:
        """Give a scenario's file of release 0.1 this label and return its row, or return None if it cannot serve."""
        data = folder.stored(label.name)
        if data is None or self._has_new_answer(recipe):
            return None
        if data["scenario"].get("fingerprint") not in (digest((terms, recipe), form) for terms, form in self._forms):
            return None
        data["scenario"]["fingerprint"] = label.fingerprint
        folder.save(ScenarioOutcome(label.name, row_of(data), json_text(data)))
        return folder.finished(label)

    @cached_property
    def _forms(self) -> list[tuple[str, Callable[[Any], Any]]]:
        """The two ways in which 0.1 hashed a study: with a network whole, or without what has no part in the model."""
        forms = [partial(_plain, is_bare) for is_bare in (False, True)]
        return [(digest((RELEASE, *self._terms), form), form) for form in forms]

    def _has_new_answer(self, recipe: Recipe) -> bool:
        """Release 0.1 bypassed any station that was out. It also let fixed sources grow, and storages give."""
        if self._network is None:
            return False
        no_bypass = {("stations", station.id) for station in self._network.stations if station.modes == ("active",)}
        if any(isinstance(step, Outage) and no_bypass.intersection(step.places) for step in recipe):
            return True
        sources = [node for node in self._network.nodes if node.supply_range[1] > 0]
        if self._task == "capacity":
            return len({node.supply is None for node in sources}) > 1
        return self._task == "saving" and any(node.working_volume for node in sources)


def _plain(is_bare: bool, part: Any) -> Any:
    """Return one level of a part as the plain data that 0.1 hashed."""
    if isinstance(part, Network):
        return _network(part, is_bare)
    if isinstance(part, Document) and any(tag in part.content for tag in NOT_READ):
        return "a GasLib file of which more is read now"
    if not isinstance(part, Instance):
        return as_plain_data(part)
    if any(str(part.overrides.get(key)).lower() != value for key, value in PHYSICS.items()):
        return "a GasLib instance under other laws"
    overrides = {key: value for key, value in part.overrides.items() if key not in PHYSICS}
    return type(part).__name__, [part.net, part.cs, overrides, part.cost, *([part.cdf] if part.cdf else [])]


def _network(network: Network, is_bare: bool) -> dict[str, Any]:
    data = as_version_1(to_data(network))
    if is_bare and not network.gas.real and not burners(network):
        data["gas"] = {key: value for key, value in data["gas"].items() if key in BARE_GAS}
    for pipe in data["pipes"]:
        if is_bare and not pipe.keys() & {"drag", "friction", "velocity_max"}:
            for key in NO_DIMENSIONS:
                pipe.pop(key, None)
    if "prices" not in data:
        for station in data["stations"]:
            station.pop("drive", None)
    return data | {"name": None}
