"""A scenario as a recipe: the steps that make its network from what the study shares. It is cheap to send."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Protocol

from gaspyomo.core.errors import InputError
from gaspyomo.io.case import to_data
from gaspyomo.io.gaslib.files import Document
from gaspyomo.io.gaslib.instance import Instance
from gaspyomo.io.notes import reporting
from gaspyomo.network import variations
from gaspyomo.network.checks import warn_if_implausible
from gaspyomo.network.data import origin_of
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, SetPointValues, holding_set_points, out_of_service

Base = Network | Instance | None


class Step(Protocol):
    """One change on the way to a scenario's network. Its class name and its fields are part of the fingerprint."""

    def apply(self, base: Any) -> Network:
        """Return the network after this step, or raise InputError."""
        ...


Recipe = tuple[Step, ...]


@dataclass(frozen=True)
class Given:
    """A network of the scenario's own."""

    network: Network

    def apply(self, base: Any) -> Network:
        return self.network


@dataclass(frozen=True)
class Unreadable:
    """A scenario that could not be read."""

    cause: str

    def apply(self, base: Any) -> Network:
        raise InputError(self.cause)


@dataclass(frozen=True)
class Nomination:
    """A GasLib scenario file."""

    scn: Document

    def apply(self, base: Instance) -> Network:
        with reporting(self.scn.name):
            network = base.network(self.scn)
        warn_if_implausible(network, base.idle)
        return network


@dataclass(frozen=True)
class Demand:
    """A factor on all demands."""

    factor: float

    def apply(self, base: Network) -> Network:
        return base.with_demand(self.factor)


@dataclass(frozen=True)
class Hydrogen:
    """A share of hydrogen by volume."""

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
    """Set points, which replace all others if they stand `alone`."""

    values: SetPointValues
    alone: bool

    def apply(self, base: Network) -> Network:
        return holding_set_points(base, self.values, alone=self.alone)


@dataclass(frozen=True)
class Outage:
    """Arcs or units out of service."""

    places: tuple[Place, ...]

    def apply(self, base: Network) -> Network:
        return out_of_service(base, self.places)


@dataclass(frozen=True)
class Hours:
    """How much of each year the scenario lasts. Only an expansion counts it."""

    hours: float

    def apply(self, base: Network) -> Network:
        return base


def prepared(base: Base, recipe: Recipe) -> Network:
    """Return a scenario's network."""
    made: Any = base
    for step in recipe:
        made = step.apply(made)
    return made


def fingerprint(*parts: Any) -> str:
    """Return text that changes with the content of a base, a recipe or plain data, and with nothing else."""
    return digest(parts, as_plain_data)


def digest(parts: Any, convert: Callable[[Any], Any]) -> str:
    """Return the hash of some parts, of which `convert` makes plain data."""
    return hashlib.sha256(json.dumps(parts, default=convert).encode()).hexdigest()[:32]


def as_plain_data(part: Any) -> Any:
    """Return one level of a part as plain data."""
    if isinstance(part, Network):
        return to_data(part) | {"name": None, "names_objective": origin_of(part).names_objective}
    if isinstance(part, Document):
        return hashlib.sha256(part.content).hexdigest(), part.encoding
    if is_dataclass(part):
        return type(part).__name__, [
            getattr(part, field.name) for field in fields(part) if field.metadata.get("hashed", True)
        ]
    return dict(part) if isinstance(part, Mapping) else repr(part)
