"""The answer of `expand`: what to build, and how the network then runs in each scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from gaspyomo.core.display import Facts, counted, printable
from gaspyomo.core.errors import InputError, abridged
from gaspyomo.io.results.base import Outcome, input_notes
from gaspyomo.io.results.pieces import money_style, money_text, piece_text
from gaspyomo.io.results.result import (
    COLUMNS,
    MAX_CARD_ROWS,
    MAX_SUMMARY_ROWS,
    Result,
    gap_between,
    point_notes,
    rows,
    shown_rows,
    station_total,
    table_of,
)
from gaspyomo.io.results.tables import Row, Table
from gaspyomo.network.candidates import as_built, with_generated
from gaspyomo.network.data import LEFT_OUT, NO_CURRENCY
from gaspyomo.network.network import Network, network_facts
from gaspyomo.network.outages import Place
from gaspyomo.network.unit_systems import OURS, UNITS, Units

if TYPE_CHECKING:
    import pandas as pd

DESIGN_FORMAT = "gaspyomo-design"
DESIGN_VERSION = 1

DesignStatus = Literal["optimal", "feasible", "infeasible", "unknown"]
MEANINGS = {
    "optimal": "each scenario is verified as built, and the design is proven best to within the gap",
    "feasible": "each scenario is verified on the network as built",
    "infeasible": "proven: no choice of candidates serves",
    "unknown": "no design was found, which does not prove that there is none",
}
PIECE_COLUMNS = "id", "kind", "from", "to", "length_km", "diameter_mm", "units", "investment"
NEED_COLUMNS = "id", "needed for", "without it"
SCENARIO_COLUMNS = "scenario", "hours", "delivery", "cost", "money", "units", "tightest node", "pressure", "p_min"
ALTERNATIVE_COLUMNS = "rank", "objective", "investment", "builds", "leaves out"
NOT_TRIED = "not tried, for lack of time"


@dataclass(frozen=True, kw_only=True)
class Design(Outcome):
    """What `expand` found. Money is in the currency of the costs that were given.

    Attributes:
        status: "feasible" (each scenario is verified as built), "optimal" (and the design is proven best, to within the
            gap), "infeasible" (no choice of candidates serves), or "unknown" (no design was found).
        objective: The investment or, with prices, a year's cost. None with no design.
        investment: What it costs to build.
        running_cost: With prices, that of a year; otherwise None.
        bound: A proven lower bound on the objective, or None.
        unit: The currency, or "money" if the case names none.
        reason: Where it is infeasible, the proof in words.
        scenarios: A `Result` for each, by name. Its network is the one as built, with that nomination and outage.
        seconds: Wall time.
        network: The case before anything is built; None for a file that was read without it.
    """

    status: DesignStatus
    investment: float | None = None
    running_cost: float | None = None
    bound: float | None = None
    unit: str = NO_CURRENCY
    reason: str | None = None
    scenarios: Mapping[str, Result] = field(default_factory=dict, repr=False)
    _pieces: tuple[Row, ...] = field(default=(), repr=False)
    _hours: Mapping[str, float] = field(default_factory=dict, repr=False)
    _outages: Mapping[str, tuple[Place, ...]] = field(default_factory=dict, repr=False)
    _alternatives: tuple[Row, ...] = field(default=(), repr=False)
    _places: tuple[Place, ...] = field(default=(), repr=False)  # that the proof names

    @property
    def built(self) -> list[str]:
        """The ids of the candidates to build."""
        return [piece["id"] for piece in self._pieces]

    @property
    def gap(self) -> float | None:
        """How much better than this a design can be at most, as a fraction of the objective; None without a bound."""
        return gap_between(self.objective, self.bound)

    @property
    def as_built(self) -> Network:
        """The case with the new parts in place, and with no candidates. `write` saves it."""
        if self.objective is None:
            raise InputError(f"there is no design to build; its status is {self.status}")
        if self.network is None:
            raise InputError("this design has no network; read it with gaspyomo.read_design(path, network)")
        return as_built(with_generated(self.network), sizes_of(self))

    @property
    def pieces(self) -> "pd.DataFrame":
        """What to build, by id: its `kind`, `from` and `to`, `length_km`, `diameter_mm`, `units` and `investment`.

        Each also has the scenarios that it is `needed for`, and what happens `without it`.
        """
        return _pieces(self, (*PIECE_COLUMNS, *NEED_COLUMNS[1:]), OURS).frame()

    @property
    def alternatives(self) -> "pd.DataFrame":
        """The next best designs that were found, each verified: what it `builds` beyond this one, and `leaves out`."""
        return _alternatives(self, OURS).frame()

    @property
    def notes(self) -> list[str]:
        """What was left out of the input or assumed of it, and what else to know before acting on the design."""
        return [*input_notes(self), *_point_notes(self)]

    def facts(self, units: Units = OURS) -> Facts:
        """Return the status, what to build and what that costs."""
        facts = [("status", f"{self.status}: {MEANINGS[self.status]}")]
        if self.reason:
            facts.append(("reason", units.reworded(self.reason)))
        if self.objective is not None:
            facts += _cost_facts(self, self.objective)
            facts.append(("serves", counted(len(self.scenarios), "scenario")))
        if self.bound is not None:
            facts.append(("bound", money_text(self.bound, self.unit)))
        if self.gap is not None:
            facts.append(("gap", f"{100 * self.gap:.3f} %"))
        facts.append(("time", f"{self.seconds:.2f} s"))
        facts += [("note", units.reworded(text)) for text in _point_notes(self)]
        omissions = [text.removeprefix(LEFT_OUT) for text in input_notes(self) if text.startswith(LEFT_OUT)]
        return facts + [("left out", text) for text in omissions]

    def findings(self, units: Units = OURS) -> dict[str, Table]:
        """Return, by title, what to build, what that is needed for, the scenarios and the next best designs."""
        return {title: table for title, table in _findings(self, units).items() if table.rows}

    def to_data(self) -> dict[str, Any]:
        """Return the content of its file."""
        data: dict[str, Any] = {"format": DESIGN_FORMAT, "version": DESIGN_VERSION}
        data |= {key: getattr(self, key) for key in ("status", "objective", "investment", "bound", "seconds", "built")}
        optional = {
            "gap": self.gap,
            "running_cost": self.running_cost,
            "unit": self.unit,
            "reason": self.reason,
            "places": self._places or None,
            "notes": input_notes(self) or None,
            "build_costs": (self.network and self.network.build_costs.as_plain()) or None,
            "hours": dict(self._hours) or None,
            "outages": dict(self._outages) or None,
        }
        data |= {key: value for key, value in optional.items() if value is not None}
        data |= {"pieces": list(self._pieces), "alternatives": list(self._alternatives)}
        return data | {"scenarios": {name: result.to_data() for name, result in self.scenarios.items()}}

    def _all_tables(self, units: Units, *, is_complete: bool) -> dict[str, Table]:
        return _findings(self, units) | {name: _of_all_scenarios(self, name).shown(units) for name in COLUMNS}

    def _exported_tables(self, units: Units, *, is_complete: bool) -> dict[str, Table]:
        row: Row = {"network": self.network.name if self.network else ""}
        row |= {key: getattr(self, key) for key in ("status", "objective", "investment", "running_cost", "bound")}
        row |= {"seconds": self.seconds, "reason": self.reason, "note": "; ".join(self.notes) or None}
        tables = self._all_tables(units, is_complete=is_complete)
        kept = {name: table for name, table in tables.items() if table.rows or is_complete}
        return {"summary": _in_money(self, Table(tuple(row), [row]))} | kept

    def _summary_lines(self, units: Units) -> list[str]:
        facts = [("case", self.network.name)] if self.network else []
        lines = [f"{name:10} {printable(text)}" for name, text in facts + self.facts(units)]
        for title, table in self.findings(units).items():
            lines += ["", f"{title}:", *table._replace(rows=table.rows[:MAX_SUMMARY_ROWS]).text()]
            if len(table.rows) > MAX_SUMMARY_ROWS:
                lines.append(f"and {len(table.rows) - MAX_SUMMARY_ROWS:,} more; --output saves them all")
        return lines

    def _preface(self, units: Units) -> Facts:
        facts = self.facts(units) + (network_facts(self.network, units) if self.network else [])
        return facts + [("assumed", text) for text in input_notes(self) if not text.startswith(LEFT_OUT)]

    def _stations_card(self, units: Units) -> str:
        table = _pieces(self, PIECE_COLUMNS, units)
        card = _without_blanks(table._replace(rows=table.rows[:MAX_CARD_ROWS])).html() if table.rows else ""
        if len(table.rows) > MAX_CARD_ROWS:
            card += f"<p>and {len(table.rows) - MAX_CARD_ROWS:,} more; <code>.pieces</code> has them all</p>"
        return card


def sizes_of(design: Design) -> dict[str, float]:
    """Return the share of each candidate that is built."""
    return {piece["id"]: piece["size"] for piece in design._pieces}


def peak_scenario(design: Design) -> str:
    """Return the name of the scenario that pictures show: of those with all in service, the one that delivers most."""
    return max(design.scenarios, key=lambda name: (name not in design._outages, _delivery(design.scenarios[name])))


def _cost_facts(design: Design, objective: float) -> Facts:
    investment = design.investment or 0.0
    kinds = [piece["kind"] for piece in design._pieces]
    counts = ", ".join(counted(kinds.count(kind), kind) for kind in dict.fromkeys(kinds))
    facts = [("build", counts or "nothing"), ("investment", money_text(investment, design.unit))]
    if design.running_cost is not None:
        parts = (money_text(part, design.unit) for part in (objective - design.running_cost, design.running_cost))
        facts.append(
            ("a year", "{}: {} for the investment, {} to run".format(money_text(objective, design.unit), *parts))
        )
    elif abs(objective - investment) > 1e-9 * abs(investment):
        facts.append(("objective", f"{objective:z,.8g}"))
    return facts


def _point_notes(design: Design) -> list[str]:
    """Return the notes on the peak's point, which stand for those on the others."""
    return point_notes(design.scenarios[peak_scenario(design)]) if design.scenarios else []


def _findings(design: Design, units: Units) -> dict[str, Table]:
    return {
        "to build": _without_blanks(_pieces(design, PIECE_COLUMNS, units)),
        "needed for": _pieces(design, NEED_COLUMNS, units),
        "scenarios": _without_blanks(_scenarios(design).shown(units)),
        "next best": _alternatives(design, units),
    }


def _without_blanks(table: Table) -> Table:
    """The first two columns stay, since an export is known by them."""
    filled = (key for key in table.columns[2:] if any(row.get(key) is not None for row in table.rows))
    return table._replace(columns=(*table.columns[:2], *filled))


def _in_money(design: Design, table: Table) -> Table:
    keys = "objective", "investment", "running_cost", "bound"
    unit = "" if design.unit == NO_CURRENCY else design.unit
    style = money_style([row[key] for row in table.rows for key in keys if row.get(key) is not None])
    return table._replace(units=UNITS | dict.fromkeys(keys, unit), styles=dict.fromkeys(keys, style))


def _pieces(design: Design, columns: tuple[str, ...], units: Units) -> Table:
    def worded(piece: Row) -> Row:
        scenarios = abridged(piece["needed for"]) if piece.get("needed for") else None
        return piece | {"needed for": scenarios, "without it": units.reworded(piece.get("without it", NOT_TRIED))}

    table = _in_money(design, Table(columns, [worded(piece) for piece in design._pieces]))
    return table._replace(styles={**table.styles, "length_km": ",.2f", "diameter_mm": ",.0f"}).shown(units)


def _alternatives(design: Design, units: Units) -> Table:
    best = sizes_of(design)
    ranked = []
    for rank, other in enumerate(design._alternatives, start=2):
        sizes = {piece["id"]: piece for piece in other["pieces"]}
        added = [piece_text(piece, units) for name, piece in sizes.items() if piece["size"] != best.get(name)]
        dropped = [repr(name) for name in best if name not in sizes]
        ranked.append(other | {"rank": rank, "builds": abridged(added, 3), "leaves out": abridged(dropped, 3)})
    table = _in_money(design, Table(ALTERNATIVE_COLUMNS, ranked))
    is_same = all(row["objective"] == row["investment"] for row in ranked)
    return table._replace(labels={"objective": "investment"}) if is_same else table


def _delivery(result: Result) -> float:
    return -sum(min(row.get("supply") or 0.0, 0.0) for row in rows(result, "nodes").values())


def _scenarios(design: Design) -> Table:
    """The tightest node is the delivery that is nearest to its least pressure."""
    lines = []
    for name, result in design.scenarios.items():
        line: Row = {"scenario": name, "delivery": _delivery(result), "cost": station_total(result, "cost")}
        line["units"] = sum(row.get("units") or 0 for row in shown_rows(result, "stations").values())
        if design.running_cost is not None:
            line |= {"hours": design._hours.get(name, 0.0), "money": result.objective}
        deliveries = {node: row for node, row in rows(result, "nodes").items() if (row.get("supply") or 0.0) < 0}
        margins = {node: row["pressure"] - (row.get("p_min") or 0.0) for node, row in deliveries.items()}
        if margins:
            tightest = min(margins, key=margins.__getitem__)
            line |= {"tightest node": tightest} | {key: deliveries[tightest].get(key) for key in ("pressure", "p_min")}
        lines.append(line)
    columns = (
        SCENARIO_COLUMNS if design.running_cost is not None else tuple(k for k in SCENARIO_COLUMNS if k != "hours")
    )
    return Table(columns, lines, UNITS | {"money": f"{design.unit}/h"}, {"hours": ",.0f", "money": "z,.2f"})


def _of_all_scenarios(design: Design, name: str) -> Table:
    """Return one table of the results, with the scenario's name in a first column."""
    tables = {scenario: table_of(result, name) for scenario, result in design.scenarios.items()}
    present = {key for table in tables.values() for key in table.columns}
    lines = [{"scenario": scenario, **row} for scenario, table in tables.items() for row in table.rows]
    units = next((table.units for table in tables.values()), UNITS)
    return Table(("scenario", "id", *(key for key in COLUMNS[name] if key in present)), lines, units)
