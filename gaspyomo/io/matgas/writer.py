"""A network as a matgas file in SI units."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from gaspyomo.core.files import write_text
from gaspyomo.io.case import AS_GIVEN, file_data, to_data, to_network
from gaspyomo.io.matgas import extension
from gaspyomo.io.matgas.reader import REVERSE, read_matgas
from gaspyomo.io.matgas.syntax import AIR, CANDIDATE_TABLES, COLUMNS, MOLAR_GAS_CONSTANT, work_factor
from gaspyomo.io.notes import note, unreported
from gaspyomo.io.pipes import dimensions
from gaspyomo.network.data import listed, mixing_of, objective_keys
from gaspyomo.network.elements import TABLES, Arc, Node, Pipe, Station
from gaspyomo.network.gases import with_mixing
from gaspyomo.network.network import Network

Keys = dict[str, Any]
NO_LIMIT = 1e100
EXTENDED_COLUMNS = "elevation", "flow_min", "flow_max", "priority"  # columns that go into a table such as `pipe_data`
EMPTY = {"pipeline_name": "", "edi_id": "", "status": 1, "is_bidirectional": 1, "elevation": 0}
EMPTY |= {"flow_min": -NO_LIMIT, "flow_max": NO_LIMIT, "bid_price": 0, "offer_price": 0, "operating_cost": 0}
EMPTY |= {"priority": 1}
HARMLESS = {"id", "name", "position", "length_km", "diameter_mm", "roughness_mm", "x", "y", "version", "fuel_gas"}
HARMLESS |= {"metering", AS_GIVEN, "as_energy", "fleet"}
AS_IN_MATGAS = "energy", "constant", "nikuradse"


def write_matgas(network: Network, path: Path) -> None:
    """Write the nearest that matgas can say, and the rest into a table of our own."""
    writing = _ScriptWriter(with_mixing(network, is_mixed=False))
    text = writing.text()
    with unreported():
        read = to_data(to_network(read_matgas(text, {}, network.objective) | objective_keys(network)))
        read = {key: value for key, value in read.items() if key not in objective_keys(network)}
    numbers = writing.numbers | {"compressor_types": _type_numbers(network, read)}
    numbers["decision_groups"] = {
        group.id: str(number) for number, group in enumerate(network.decision_groups, start=1)
    }
    rows = list(extension.differences(file_data(network), read, numbers, has_one_gas=mixing_of(network) is None))
    for table, _, key, value in rows:
        if key not in HARMLESS and value.strip('"') not in AS_IN_MATGAS:
            what = f"{key} of {table}" if table in (*TABLES, "network", "gas") else table.replace("_", " ")
            note("matgas has no place for some values; only gaspyomo reads them, from mgc.gaspyomo", what)
    own_table = _matrix("gaspyomo", COLUMNS["gaspyomo"], rows, named=True)
    write_text(path, f"{text}{own_table}\nend\n")


def _type_numbers(network: Network, read: Keys) -> dict[str, str]:
    """A type that the compressor table gives back under its own id keeps that; any other gets a new one."""
    kinds = {row["id"]: row["kind"] for row in read["compressor_types"]}
    types = enumerate(network.compressor_types, start=1)
    return {unit.id: unit.id if kinds.get(unit.id) == unit.kind else str(number) for number, unit in types}


class _ScriptWriter:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._nodes = {node.id: node for node in network.nodes}
        stations = {station.id: station for station in listed(network, "stations")}
        self._twins = {  # by the id of the station whose other direction they are
            name: twin
            for name, station in stations.items()
            if (twin := stations.get(REVERSE.format(name))) and not name.endswith(REVERSE.format(""))
            if (twin.to_node, twin.from_node) == (station.from_node, station.to_node) and (station.flow_min or -1) < 0
            if (twin.build_cost is None) == (station.build_cost is None)
        }
        hidden = {twin.id for twin in self._twins.values()}
        self._stations = [station for name, station in stations.items() if name not in hidden]
        self.numbers = {
            table: _numbers(self._stations if table == "stations" else listed(network, table)) for table in TABLES
        }
        station_numbers = self.numbers["stations"]
        station_numbers |= {twin.id: REVERSE.format(station_numbers[name]) for name, twin in self._twins.items()}

    def text(self) -> str:
        gas = self._network.gas
        name = re.sub(r"[^\w-]", "_", self._network.name, flags=re.ASCII) or "network"
        molar_mass = MOLAR_GAS_CONSTANT / gas.gas_constant
        scalars = {
            "gas_specific_gravity": molar_mass / AIR,
            "specific_heat_capacity_ratio": gas.isentropic_exponent,
            "temperature": gas.temperature,
            "compressibility_factor": gas.compressibility,
            "units": "si",
            "gas_molar_mass": molar_mass,
            "R": MOLAR_GAS_CONSTANT,
            "sound_speed": math.sqrt(gas.zrt),
            "base_pressure": 1e5 * max(node.p_max for node in self._network.nodes),
            "base_length": 5000,
            "is_per_unit": 0,
            "name": name,
        }
        parts = [f"function mgc = {name}\n\n", *(f"mgc.{key} = {_cell(value)};\n" for key, value in scalars.items())]
        tables: dict[str, list[Keys]] = {table: [] for table in COLUMNS}
        for table, row in self._rows():
            tables[table].append(row)
        for table, rows in tables.items():
            if rows or table == "pipe":  # GasModels needs that one
                extended = [
                    key for key in EXTENDED_COLUMNS if key not in COLUMNS[table] and any(key in row for row in rows)
                ]
                for target, keys in ((table, COLUMNS[table]), (f"{table}_data", extended)):
                    cells = [[(EMPTY | row)[key] for key in keys] for row in rows]
                    parts.append(
                        _matrix(target, keys, cells, keys is extended or table == "loss_resistor") if keys else ""
                    )
        return "".join(parts)

    def _rows(self) -> Iterator[tuple[str, Keys]]:
        network = self._network
        for node in network.nodes:
            yield from self._junction(node)
        for pipe in listed(network, "pipes"):
            yield _as_candidate(pipe, *self._pipe(pipe))
        for station in self._stations:
            yield _as_candidate(station, "compressor", self._compressor(station))
        for regulator in listed(network, "regulators"):
            ratios = {"reduction_factor_min": regulator.ratio_min, "reduction_factor_max": regulator.ratio_max}
            yield "regulator", self._arc(regulator, "bypass" in regulator.modes) | ratios
        yield from (("valve", self._arc(valve)) for valve in listed(network, "valves"))

    def _junction(self, node: Node) -> Iterator[tuple[str, Keys]]:
        number = int(self.numbers["nodes"][node.id])
        low, high = node.supply_range
        row = {
            "id": number,
            "p_min": 1e5 * node.p_min,
            "p_max": 1e5 * node.p_max,
            "lat": node.y or 0,
            "lon": node.x or 0,
        }
        row |= {"p_nominal": 5e4 * (node.p_min + node.p_max), "junction_type": int(node.p_min == node.p_max)}
        yield "junction", row | ({"elevation": node.height} if node.height else {})
        trade: Keys = {"id": number, "junction_id": number, "is_dispatchable": int(low < high)}
        trade |= dict.fromkeys(("bid_price", "offer_price"), node.price or 0)
        if node.priority is not None and node.is_sink:
            trade["priority"] = node.priority
        if low >= 0 and high > 0:
            yield "receipt", trade | {"injection_min": low, "injection_max": high, "injection_nominal": high}
        elif low < 0:
            taken = {"withdrawal_min": -high, "withdrawal_max": -low, "withdrawal_nominal": -min(high, 0.0)}
            yield "delivery" if high <= 0 else "transfer", trade | taken

    def _arc(self, arc: Arc, reverses: bool = True) -> Keys:
        nodes = self.numbers["nodes"]
        row: Keys = {"fr_junction": int(nodes[arc.from_node]), "to_junction": int(nodes[arc.to_node])}
        low = arc.flow_min if reverses else max(arc.flow_min or 0.0, 0.0)
        high = arc.flow_max if low is None or arc.flow_max is None else max(low, arc.flow_max)
        limits = {key: value for key, value in (("flow_min", low), ("flow_max", high)) if value is not None}
        return row | limits | {"id": int(self.numbers[f"{arc.noun}s"][arc.id].split()[-1])}

    def _pipe(self, pipe: Pipe) -> tuple[str, Keys]:
        row = self._arc(pipe)
        if not pipe.k:
            return ("loss_resistor", row | {"p_loss": 1e5 * pipe.loss}) if pipe.loss else ("short_pipe", row)
        if pipe.diameter_mm and not pipe.length_km:
            return "resistor", row | {"drag": pipe.drag, "diameter": pipe.diameter_mm / 1000}
        row |= dict(zip(("length", "diameter", "friction_factor"), dimensions(pipe, self._network.gas), strict=True))
        ends = self._nodes[pipe.from_node], self._nodes[pipe.to_node]
        return "pipe", row | {
            "p_min": 1e5 * min(node.p_min for node in ends),
            "p_max": 1e5 * max(node.p_max for node in ends),
        }

    def _compressor(self, station: Station) -> Keys:
        """A map becomes its largest ratio, and a power limit the ideal power that it gives."""
        gas = self._network.gas
        two_way = station.id in self._twins
        boxes = [unit.box(gas) for unit in self._network.compressors(station)]
        stages = station.max_stages
        unit = self._network.compressor(station)
        box = boxes[0]
        power = None if station.configurations else unit.power_limit(box.speed and box.speed[1])
        work = work_factor(gas, MOLAR_GAS_CONSTANT / gas.gas_constant / AIR)
        can_idle = box.speed is not None or station.configurations or "bypass" in station.modes
        power_max = NO_LIMIT
        if power is not None:
            power_max = 1000 * station.units * max(power, 0) * min(box.efficiency[1], 1) / work
        if two_way:
            directionality = 0  # it compresses both ways
        elif "bypass" in station.modes:
            directionality = 2  # gas may pass it backwards
        else:
            directionality = 1  # gas only flows forwards
        return self._arc(station, two_way or "bypass" in station.modes) | {
            "c_ratio_min": 1 if can_idle else gas.ratio(box.head[0]),
            "c_ratio_max": gas.ratio(max(box.head[1] for box in boxes)) ** stages,
            "power_max": power_max,
            "inlet_p_min": 1e5 * (station.p_in_min or 0.0),
            "inlet_p_max": 1e5 * self._nodes[station.from_node].p_max,
            "outlet_p_min": 1e5 * self._nodes[station.to_node].p_min,
            "outlet_p_max": NO_LIMIT if station.p_out_max is None else 1e5 * station.p_out_max,
            "directionality": directionality,
        }


def _candidate_table(element: Any) -> str | None:
    """Return matgas's table for a candidate, if it has one."""
    if getattr(element, "build_cost", None) is None:
        return None
    if isinstance(element, Pipe) and not (element.k and (element.length_km or not element.diameter_mm)):
        return None
    return CANDIDATE_TABLES.get(element.noun)


def _as_candidate(arc: Arc, table: str, row: Keys) -> tuple[str, Keys]:
    return _candidate_table(arc) or table, row | {"construction_cost": arc.build_cost}


def _numbers(elements: Sequence[Any]) -> dict[str, str]:
    """Return the ids that the reader will give. matgas's are whole numbers, and a candidate's follows its table."""
    numbers: dict[str, str] = {}
    for table in dict.fromkeys(map(_candidate_table, elements)):
        prefix = f"{table} " if table else ""
        ids = [element.id for element in elements if _candidate_table(element) == table]
        if all(re.fullmatch(f"{prefix}(0|[1-9][0-9]{{0,14}})", name) for name in ids):
            numbers |= {name: name for name in ids}
        else:
            numbers |= {name: f"{prefix}{number}" for number, name in enumerate(ids, start=1)}
    return numbers


def _matrix(table: str, columns: Sequence[str], rows: Iterable[Sequence[Any]], named: bool) -> str:
    lines = "".join("\t".join(map(_cell, row)) + "\n" for row in rows)
    return f"\n{'%column_names%' if named else '%'} {' '.join(columns)}\nmgc.{table} = [\n{lines}];\n"


def _cell(value: Any) -> str:
    return f"'{value}'" if isinstance(value, str) else f"{value + 0.0:.15g}"
