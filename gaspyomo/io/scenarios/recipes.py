"""A scenario as a recipe: the steps that make its network from what the study shares. It is cheap to send."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass
from functools import partial
from typing import Any, Protocol

from gaspyomo.base.errors import InputError
from gaspyomo.io.case import to_data
from gaspyomo.io.gaslib.instance import Instance
from gaspyomo.io.gaslib.sources import Document
from gaspyomo.io.notes import reporting
from gaspyomo.network import variations
from gaspyomo.network.balance import burners
from gaspyomo.network.elements import BARE
from gaspyomo.network.gases import NATURAL_GAS
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, out_of_service
from gaspyomo.network.plausibility import warn_if_implausible
from gaspyomo.network.set_points import Values, holding

Base = Network | Instance | None


class Step(Protocol):
    def apply(self, base: Any) -> Network:
        """Return the network after this step, or raise InputError."""
        ...


Recipe = tuple[Step, ...]


@dataclass(frozen=True)
class Given:
    network: Network

    def apply(self, base: Any) -> Network:
        return self.network


@dataclass(frozen=True)
class Unreadable:
    cause: str

    def apply(self, base: Any) -> Network:
        raise InputError(self.cause)


@dataclass(frozen=True)
class Nomination:
    scn: Document

    def apply(self, base: Instance) -> Network:
        with reporting(self.scn.name):
            network = base.network(self.scn)
        warn_if_implausible(network, base.idle)
        return network


@dataclass(frozen=True)
class Demand:
    factor: float

    def apply(self, base: Network) -> Network:
        return base.with_demand(self.factor)


@dataclass(frozen=True)
class Hydrogen:
    share: float

    def apply(self, base: Network) -> Network:
        return base.with_hydrogen(self.share)


@dataclass(frozen=True)
class Changes:
    """New values by table, id and key."""

    values: Mapping[str, Mapping[str, Mapping[str, Any]]]

    def apply(self, base: Network) -> Network:
        for table, changes in self.values.items():
            nodes = table == "nodes"
            base = (
                variations.with_sources_following(base, changes) if nodes else base.with_changes(changes, table=table)
            )
        return base


@dataclass(frozen=True)
class SetPoints:
    values: Values
    alone: bool

    def apply(self, base: Network) -> Network:
        return holding(base, self.values, alone=self.alone)


@dataclass(frozen=True)
class Outage:
    places: tuple[Place, ...]

    def apply(self, base: Network) -> Network:
        return out_of_service(base, self.places)


def prepared(base: Base, recipe: Recipe) -> Network:
    """Return a scenario's network."""
    made: Any = base
    for step in recipe:
        made = step.apply(made)
    return made


def fingerprint(*parts: Any, bare: bool = False) -> str:
    """Return text that changes with the content of a base, a recipe or plain data, and with nothing else.

    A `bare` one is without what has no part in the model. Folders have that from when GasLib's reader did not keep it.
    """
    return hashlib.sha256(json.dumps(parts, default=partial(_plain, bare)).encode()).hexdigest()[:32]


def _bare(network: Network) -> dict[str, Any]:
    data = to_data(network)
    if not network.gas.real and not burners(network):
        data["gas"] = {key: value for key, value in data["gas"].items() if key in NATURAL_GAS}
    for pipe in (pipe for pipe in data["pipes"] if not pipe.keys() & {"drag", "friction", "velocity_max"}):
        for key in BARE:
            pipe.pop(key, None)
    return data


def _plain(bare: bool, part: Any) -> Any:
    if isinstance(part, Network):
        data = _bare(part) if bare else to_data(part)
        for station in () if "prices" in data else data["stations"]:
            station.pop("drive", None)  # as folders have it from before GasLib's reader kept that
        return data | {"name": None}
    if isinstance(part, Document):
        return hashlib.sha256(part.content).hexdigest(), part.encoding
    if isinstance(part, Instance) and part.cdf is None:  # as studies' folders have it from before there were any
        return type(part).__name__, [part.net, part.cs, part.overrides, part.cost]
    if is_dataclass(part):
        return type(part).__name__, [getattr(part, name) for name in part.__dataclass_fields__]
    return dict(part) if isinstance(part, Mapping) else repr(part)
