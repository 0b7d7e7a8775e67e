"""A model taken apart into a network and the user's other edits, so that it can be built again with changes."""

import contextlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, replace_expressions

from gaspyomo.core.errors import InputError
from gaspyomo.io.results.changes import EDITS, Change, with_changes_made
from gaspyomo.model import build_scaled
from gaspyomo.model.components import NO_ROWS, built
from gaspyomo.model.scales import Scales
from gaspyomo.network.elements import Node
from gaspyomo.network.network import Network
from gaspyomo.nlp.compiler import members
from gaspyomo.nlp.verify import ToleranceScales, variables_of
from gaspyomo.solvers.adapter.columns import gas_block
from gaspyomo.solvers.scaled import require_unscaled

ANY_SUPPLY = 1e6  # kg/s, for a supply that the user set free


class Edit(NamedTuple):
    """lower ≤ body ≤ upper, in the user's own variables. Where the body is a variable, these replace its bounds."""

    lower: float
    body: Any
    upper: float
    size: float  # of a typical value
    is_bound: bool


@dataclass(frozen=True)
class Case:
    """A network with the edits that a user made to its model.

    Attributes:
        edits: By their name on the model.
        removed: The rows of `build_model` that the model no longer has.
        block: The user's gas block, or None for a plain network.
        sets: The model's special ordered sets.
    """

    network: Network
    edits: Mapping[str, Edit]
    removed: frozenset[tuple[str, Any]]
    block: pyo.Block
    sets: tuple[Any, ...]  # the special ordered ones

    @classmethod
    def given(cls, source: Network | pyo.Block) -> "Case":
        """Take a network as it is, or a model apart."""
        return cls(source, {}, frozenset(), None, ()) if isinstance(source, Network) else cls.of(source)

    @classmethod
    def of(cls, model: pyo.Block) -> "Case":
        """Pressure limits, supplies and resistances go into the network. The objective does not matter here."""
        require_unscaled(model)
        block = gas_block(model)
        factors = ToleranceScales(model)
        network = block.network
        record = built(block)
        edits = {}
        nodes = [_folded(node, block) for node in network.nodes]
        known = {("pressure", node.id): (node.p_min, node.p_max) for node in nodes}
        known |= {("supply", node.id): node.supply_range for node in nodes}
        for variable in variables_of(model):
            name = variable.parent_component().local_name
            key = variable.index()
            low, high = _limits(variable)
            built_bounds = record.bounds.get(name, {}) if variable.parent_block() is block else {}
            if name == "supply" and key in built_bounds:
                low, high = max(low, -ANY_SUPPLY), min(high, ANY_SUPPLY)
            usual = known.get((name, key), built_bounds.get(key, (None, None)))
            if (low, high) != ((-math.inf, math.inf) if usual == (None, None) else usual):
                edits[variable.name] = Edit(low, variable, high, 1 / factors.factor(variable), True)
        rows = {(name, key): formula for name, by_key in record.formulas.items() for key, formula in by_key.items()}
        built_rows = set(map(id, rows.values()))
        active = set()
        for row in model.component_data_objects(pyo.Constraint, active=True):
            active.add(id(row.expr))
            if id(row.expr) not in built_rows:
                low, body, high = row.to_bounded_expression(evaluate_bounds=True)
                sides = -math.inf if low is None else low, math.inf if high is None else high
                edits[row.name] = Edit(sides[0], body, sides[1], 1 / factors.factor(row), False)
        removed = frozenset(key for key, formula in rows.items() if id(formula) not in active and key[0] not in NO_ROWS)
        k = {name: float(pyo.value(value)) for name, value in getattr(block, "pipe_k", {}).items()}
        pipes = (pipe if k.get(pipe.id, pipe.k) == pipe.k else pipe.with_k(k[pipe.id]) for pipe in network.pipes)
        sets = tuple(model.component_data_objects(pyo.SOSConstraint, active=True))
        return cls(replace(network, nodes=tuple(nodes), pipes=tuple(pipes)), edits, removed, block, sets)

    def changed(self, changes: Iterable[Change]) -> "Case":
        """Return the case with these changes."""
        edits = dict(self.edits)
        changes = list(changes)
        for table, name, side, _, new in changes:
            if table == EDITS:
                edits[name] = edits[name]._replace(**{side: new})
        return replace(self, network=with_changes_made(self.network, changes), edits=edits)

    def build(self, scales: Scales | None = None) -> "CaseModel":
        """Return a new model of the case, by default with its own scales."""
        return CaseModel(self, scales)


class CaseModel:
    """A model with a case's edits. The user's own model is only read."""

    def __init__(self, case: Case, scales: Scales | None) -> None:
        self.model = model = build_scaled(case.network, scales or Scales.of(case.network))
        self._block = case.block
        self._swaps: dict[int, Any] = {}
        self.user_variables: list[tuple[Any, Any]] = []  # the user's own variables, each with its copy
        self.names: dict[str, str] = {}  # of the user's rows, by those of their copies
        if case.edits or case.sets:
            model.own_variables = pyo.VarList()
            model.own_rows = pyo.ConstraintList()
        for name, key in case.removed:
            if key in getattr(model, name, ()):
                getattr(model, name)[key].deactivate()
        for name, edit in case.edits.items():
            low, high = (side if math.isfinite(side) else None for side in (edit.lower, edit.upper))
            if edit.is_bound:
                variable = self._variable(edit.body)
                variable.unfix()
                variable.bounds = (low, high)
                variable.domain = edit.body.domain
            elif low is not None or high is not None:
                body = self.translated(edit.body)
                self.names[model.own_rows.add(body == low if low == high else (low, body, high)).name] = name
        for number, ordered_set in enumerate(case.sets):
            copies = [self._variable(variable) for variable in members(ordered_set)]
            model.add_component(
                f"own_set_{number}", pyo.SOSConstraint(rule=lambda _, copies=copies: copies, sos=ordered_set.level)
            )

    def translated(self, expression: Any) -> Any:
        """Return an expression of the user's model in this one's variables."""
        for variable in identify_variables(expression):
            self._variable(variable)
        return replace_expressions(expression, self._swaps)

    def _variable(self, variable: Any) -> Any:
        if id(variable) not in self._swaps:
            name = variable.parent_component().local_name
            key = variable.index()
            if variable.parent_block() is self._block and key in built(self.model).bounds.get(name, ()):
                self._swaps[id(variable)] = getattr(self.model, name)[key]
            else:
                copy = self._swaps[id(variable)] = self.model.own_variables.add()
                copy.domain = variable.domain
                copy.set_value(variable.value, skip_validation=True)
                self.user_variables.append((variable, copy))
        return self._swaps[id(variable)]


def _limits(variable: Any) -> tuple[float, float]:
    """A value that is fixed outside the bounds gives limits that cross."""
    low = -math.inf if variable.lb is None else variable.lb
    high = math.inf if variable.ub is None else variable.ub
    return (max(low, variable.value), min(high, variable.value)) if variable.fixed else (low, high)


def _folded(node: Node, block: pyo.Block) -> Node:
    """Return the node with the model's limits, as far as a node can have them."""
    low, high = _limits(block.pressure[node.id])
    if (low, high) != (node.p_min, node.p_max) and low >= 0 and 0 < high < math.inf:
        with contextlib.suppress(InputError):
            node = replace(node, p_min=float(low), p_max=float(high))
    low, high = (float(min(max(limit, -ANY_SUPPLY), ANY_SUPPLY)) for limit in _limits(block.supply[node.id]))
    if low > high or (low, high) == node.supply_range:
        return node
    return node.supplying(low, high)
