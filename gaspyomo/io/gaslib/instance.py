"""A GasLib network that is read once, to take many nominations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import Element

from gaspyomo.core.errors import within
from gaspyomo.core.fields import parse
from gaspyomo.io.case import to_network
from gaspyomo.io.conventions import split_conventions, with_conventions, with_stated_objective
from gaspyomo.io.gaslib.files import OWN_CONVENTIONS, TEMPERATURE, Document, Files, GasLibConventions, optional
from gaspyomo.io.gaslib.net import (
    WEATHER,
    apply_scenario,
    choose_scenario,
    note_unread_network,
    note_unread_scenario,
    read_net,
)
from gaspyomo.io.gaslib.stations import add_compressors, add_decisions
from gaspyomo.io.notes import unreported
from gaspyomo.network.checks import balanced
from gaspyomo.network.data import with_origin
from gaspyomo.network.network import Network
from gaspyomo.network.rows import NOUNS, from_row

FILE_UNITS = {"kg/s": "1000 m³/h"}  # those of its files that are not ours
NOMINATED = "nodes", "pipes", "regulators"  # the tables that a scenario can change


@dataclass(frozen=True)
class Instance:
    """The `.net`, `.cs` and `.cdf` files, and how to read them."""

    net: Document
    cs: Document | None
    overrides: Mapping[str, float | str]
    cost: str | None
    cdf: Document | None = None

    @classmethod
    def of(cls, files: Files, overrides: Mapping[str, float | str], cost: str | None) -> "Instance":
        """Return the instance in these files, and note any others that are not read."""
        is_wanted = _conventions(overrides).decisions == "obey"
        files.note_unread(with_decisions=is_wanted)
        return cls(files.net(), files.cs(), overrides, cost, files.cdf() if is_wanted else None)

    def nominated(self, scn: Document, chosen: str | None) -> dict[str, Any]:
        """Return the plain data of the case with a scenario."""
        return self._nominated(scn, chosen)[1]

    def network(self, scn: Document) -> Network:
        """Return the network with a scenario. Only the elements that it changes are validated again."""
        instance, case = self._nominated(scn, None)
        idle = instance._as_read
        tables: dict[str, Any] = {}
        with within(scn.name):
            for table in NOMINATED:
                tables[table] = elements = list(getattr(idle, table))
                for position, (row, old) in enumerate(zip(case[table], instance._read[1][table], strict=True)):
                    if row != old:
                        with within(f"{NOUNS[table]} {row['id']!r}"):
                            elements[position] = from_row(table, row, idle.gas)
                tables[table] = tuple(elements)
            return self._finished(balanced(replace(idle, name=case["name"], **tables)))

    def _nominated(self, scn: Document, chosen: str | None) -> tuple["Instance", dict[str, Any]]:
        """Return the instance in the scenario's weather, and the plain data of the case."""
        with scn.parsed("boundaryValue") as scenarios:
            nomination = choose_scenario(scenarios, chosen)
            weather = {key: optional(nomination, tag, TEMPERATURE) for key, tag in WEATHER.items()}
        instance = self._in_weather(weather)
        root, idle, norm_density = instance._read
        case = idle | {table: [dict(row) for row in idle[table]] for table in NOMINATED}
        with scn.errors():
            apply_scenario(case, nomination, root, norm_density)
            note_unread_scenario(nomination, _conventions(instance.overrides))
        return instance, case | {"name": " ".join(dict.fromkeys(filter(None, (self.net.stem, scn.stem, chosen))))}

    def _in_weather(self, weather: dict[str, float | None]) -> "Instance":
        """Return it with a scenario's temperatures of the air and the soil in K, unless the user has set them."""
        if not _conventions(self.overrides).mixing:
            weather = weather | {"soil_temperature": None}
        given = tuple((key, value) for key, value in weather.items() if value is not None and key not in self.overrides)
        if not given:
            return self
        if given not in self._by_weather:
            self._by_weather.clear()  # a year's scenarios may each have another
            self._by_weather[given] = replace(self, overrides={**self.overrides, **dict(given)})
        return self._by_weather[given]

    @cached_property
    def _by_weather(self) -> dict[tuple[tuple[str, float], ...], "Instance"]:
        return {}

    def _finished(self, network: Network) -> Network:
        """Return a network as it was read, with the conventions that every format takes."""
        return with_conventions(network, split_conventions(self.overrides, OWN_CONVENTIONS)[1])

    @cached_property
    def idle(self) -> Network:
        """The network with no supplies."""
        return self._finished(self._as_read)

    @cached_property
    def _as_read(self) -> Network:
        return with_origin(to_network(self._read[1]), units=FILE_UNITS)

    @cached_property
    def _read(self) -> tuple[Element, dict[str, Any], float]:
        """The `.net` file's root, the plain data of a case with no supplies, and the norm density."""
        conventions = _conventions(self.overrides)
        with self.net.parsed("network") as root:
            case = read_net(root, conventions)
            note_unread_network(root, conventions)
        add_compressors(case, self.cs, conventions)
        if self.cdf is not None:
            add_decisions(case, self.cdf)
        norm_density = case["metering"]["norm_density"]
        case = with_stated_objective(case, self.overrides)
        return root, case | {"name": self.net.stem} | ({} if self.cost is None else {"cost": self.cost}), norm_density

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self.net, self.cs, self.overrides, self.cost, self.cdf)


def _conventions(overrides: Mapping[str, float | str]) -> GasLibConventions:
    with within("conventions"):
        return parse(GasLibConventions, split_conventions(overrides, OWN_CONVENTIONS)[0])


def _unpacked(*parts: Any) -> Instance:
    """What the files leave out was reported where they were first read."""
    instance = Instance(*parts)
    with unreported():
        _ = instance.idle
    return instance
