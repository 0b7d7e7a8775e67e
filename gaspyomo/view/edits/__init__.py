"""Compare a gas model with what `build_model` made, and show the DP as much of the difference as it can use.

Nothing here decides what is feasible: Ipopt and the final check work on the whole model.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gaspyomo.base.errors import InputError
from gaspyomo.model.record import NO_ROWS, built
from gaspyomo.network.network import Network
from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.nlp.presolve import handed_over
from gaspyomo.nlp.program import Box, borders, starting_point
from gaspyomo.physics.compressors import Compressor
from gaspyomo.proof.prover import Prover
from gaspyomo.reduced.problem import Array, Problem, Rules
from gaspyomo.view.edits.guide import Guide
from gaspyomo.view.edits.rewrites import rewritten
from gaspyomo.view.layout import ABSENT, Layout
from gaspyomo.view.objective import Reading

FREE = -np.inf, np.inf


class Edits:
    """`lower` and `upper` are the variables' bounds with those that the user wrote as constraints."""

    def __init__(self, layout: Layout, nlp: Nlp, box: Box | None = None) -> None:
        self._layout, self._nlp, program = layout, nlp, nlp.program
        formulas = {
            (name, key): formula
            for name, rows in built(layout.block).formulas.items()
            for key, formula in rows.items()
            if name not in NO_ROWS
        }
        own = set(map(id, formulas.values()))
        self._numbers = {id(row.expr): number for number, row in enumerate(program.constraints)}
        gone = {key: formula for key, formula in formulas.items() if id(formula) not in self._numbers}
        new = [row for row in program.constraints if id(row.expr) not in own]
        again = rewritten(gone, new, set(map(id, layout.variables))) if gone and new else {}
        self._formulas = formulas | {key: row.expr for key, row in again.items()}
        self._gone, self._removed = set(gone), set(gone) - set(again)  # deactivated, deleted or changed
        self._added = np.arange(len(program.offsets)) < len(program.row_lower)
        self._added[[self._numbers[key] for key in map(id, self._formulas.values()) if key in self._numbers]] = False
        lower, upper, self._whole, known = box or Box.of(program)
        self.lower, self.upper, self._start = lower, upper, starting_point(known, lower, upper)
        if self._added.any() and (reduced := nlp.presolve(lower, upper, self._start, self._added)):
            self._added = reduced.kept | np.isin(np.arange(len(self._added)), borders(program))
            self.lower, self.upper = handed_over(program, reduced.kept, reduced.lower, reduced.upper)
            self.lower[self._whole] = np.ceil(self.lower[self._whole] - 1e-9)
            self.upper[self._whole] = np.floor(self.upper[self._whole] + 1e-9)

    def problem(self, objective: Reading) -> Problem:
        """Return the DP's view of the model."""
        layout, free = self._layout, self.lower < self.upper
        narrowed = self._changed_bounds()
        retyped = (self._whole != np.isin(np.arange(len(free)), layout.choices))[free].any()
        partial = bool(self._added.any() or self._removed or narrowed or retyped or not objective.is_priced)
        problem = layout.problem_within(self.lower, self.upper)
        if partial:
            problem = replace(problem, network=self._network(objective.network, narrowed), partial=True)
        elif objective.network is not layout.network:
            problem = replace(problem, network=objective.network)
        return replace(problem, tariff=objective.tariff(problem), rules=self._rules[0] if partial else None)

    def guide(self, objective: Reading) -> Guide | None:
        """Return what brings that view up to date with a local optimum, or None if there is nothing to learn."""
        layout, program = self._layout, self._nlp.program
        if not (self._added.any() or self._removed) and objective.is_priced:
            return None
        rows, columns, _ = self._nlp.slopes(self._start)
        lawless, retyped = (
            np.array([("pipe_loss", pipe.id) in keys for pipe in layout.network.pipes], dtype=bool)
            for keys in (self._removed, self._gone)
        )
        # An equation on those pipes' own variables is their new law, or a step towards it. The DP has that already.
        theirs = np.append(layout.pipe_flow[retyped], layout.pressure[layout.problem.pipe_ends[:, retyped]])
        elsewhere = np.bincount(rows, (columns < len(layout.variables)) & ~np.isin(columns, theirs), len(self._added))
        equations = self._added & np.append(program.row_lower == program.row_upper, False)
        priced = self._added & ~self._rules[1] & ~(equations & (elsewhere == 0))
        priced[-1] = priced.any() or not objective.is_priced
        shared = equations & (np.bincount(rows, np.isin(columns, layout.supply), len(equations)) > 0)
        tied = np.isin(layout.supply, columns[shared[rows]]) & (self.lower < self.upper)[layout.supply]
        return Guide(layout, self._nlp, priced, lawless, tied)

    def rows(self, name: str, keys: Iterable[Any]) -> Array:
        """Return the rows that say what these members of a constraint of `build_model` did, or ABSENT."""
        return np.array([self._numbers.get(id(self._formulas.get((name, key))), ABSENT) for key in keys], dtype=int)

    def prover(self, problem: Problem, objective: Reading) -> Prover:
        """Return a prover for the DP's view. Its proofs count unless an edit allows more than that view does."""
        layout, was = self._layout, built(self._layout.block).bounds
        gas = slice(len(layout.variables))
        lower, upper = self.lower[gas], self.upper[gas]
        low, high = np.array([was.get(name, {}).get(key, (0, 0)) for name, key in layout.keys], dtype=float).T
        wider = (lower < low) | (upper > high)
        wider[layout.supply] = False
        wider[layout.pipe_flow] = ~np.isfinite(upper - lower)[layout.pipe_flow]
        wider[layout.pressure] = ((lower < 0) | np.isinf(upper))[layout.pressure]
        wider[layout.choices] |= (~self._whole[gas] & ((lower < upper) | (lower != np.rint(lower))))[layout.choices]
        if real := layout.network.gas.real:  # beyond its reach, the model's law is not the one that proofs know
            wider[layout.pressure] |= (
                np.maximum(upper[layout.pressure], [n.p_max for n in layout.network.nodes]) > real.reach
            )
        problem, binding = replace(problem, network=objective.network), not (self._removed or wider.any())
        return Prover(layout.fuel.enclosing(problem) if layout.fuel else problem, binding, bool(layout.fuel))

    def with_implied_flows(self, problem: Problem) -> Problem:
        """Return the problem with each link's flow fixed that follows from the model's rows, as from a pipe's."""
        if (reduced := self._nlp.presolve(self.lower, self.upper, self._start)) is None:
            return problem
        flow, decided = reduced.lower[self._layout.flow], (reduced.lower == reduced.upper)[self._layout.flow]
        low, high = (np.where(decided, flow, limit) for limit in (problem.flow_min, problem.flow_max))
        return replace(problem, flow_min=low, flow_max=high)

    def _changed_bounds(self) -> dict[str, dict[str, tuple[float, float]]]:
        """Return the new bounds of variables that the DP does not work with, by element id and name."""
        layout, changed = self._layout, defaultdict[str, dict[str, tuple[float, float]]](dict)
        direct = np.concatenate([layout.pressure, layout.supply, layout.flow, layout.choices])
        was = built(layout.block).bounds
        for column in np.setdiff1d(np.arange(len(layout.variables)), direct).tolist():
            name, key = layout.keys[column]
            limits = was.get(name, {}).get(key)
            if (now := (self.lower[column], self.upper[column])) != (FREE if limits == (None, None) else limits):
                changed[key][name] = now
        return changed

    def _network(self, network: Network, narrowed: dict[str, dict[str, tuple[float, float]]]) -> Network:
        """Return the network with the limits that the model now has."""
        types: dict[Compressor, str] = {}
        unused = max((unit.id for unit in network.compressor_types), key=len, default="")  # no id begins with it

        def freed(link: Any) -> Any:
            gone = [limit for limit in ("p_in_min", "p_out_max") if (f"{link.noun}_{limit}", link.id) in self._removed]
            gone += ["temperature_max"] * ((f"{link.noun}_temperature", link.id) in self._removed)
            return replace(link, **dict.fromkeys(gone))

        def type_of(station: Any) -> str:
            unit, ranges = network.compressor(station), narrowed.get(station.id, {})
            with contextlib.suppress(InputError):  # an empty domain, in which Ipopt will find no point
                power = ("station_power", station.id) not in self._removed
                changed = unit.within(ranges.get("speed"), ranges.get("unit_load"), power)
                changed.box(network.gas)
                unit = changed
            return types.setdefault(unit, f"{unused}{len(types)}")

        stations = tuple(replace(freed(s), type=s.type and type_of(s)) for s in network.stations)
        kinds = network.compressor_types + tuple(replace(unit, id=name) for unit, name in types.items())
        regulators = tuple(map(freed, network.regulators))
        fast = {key[0] for name, key in self._removed if name == "pipe_velocity"}
        pipes = tuple(replace(pipe, velocity_max=None) if pipe.id in fast else pipe for pipe in network.pipes)
        return replace(network, pipes=pipes, stations=stations, regulators=regulators, compressor_types=kinds)

    @cached_property
    def _rules(self) -> tuple[Rules | None, Array]:
        """The added rows that are linear in unit counts and modes alone, and a mask of them."""
        program, layout = self._nlp.program, self._layout
        shape = len(self._added), len(self.lower) + 1  # the extra column takes ABSENT
        matrix = sparse.csr_array((program.linear_values, (program.linear_rows, program.linear_columns)), shape)
        columns: Array = np.concatenate([layout.units, layout.mode.ravel()])
        other = np.append(~np.isin(np.arange(len(self.lower)), columns), False)
        free = np.append(self.lower < self.upper, False)
        chosen = self._added & (abs(matrix) @ (other & free).astype(float) == 0)
        for group in program.groups:
            chosen[group.rows] = False
        chosen[borders(program)] = False
        if not len(rows := np.flatnonzero(chosen)):
            return None, chosen
        rest = program.offsets[rows] + matrix[rows] @ np.where(other & ~free, np.append(self.lower, 0.0), 0.0)
        matrix = matrix[rows][:, np.where(columns == ABSENT, len(self.lower), columns)]
        size = abs(matrix).max(axis=1).toarray().ravel()
        low, high = ((side[rows] - rest) / size for side in (program.row_lower, program.row_upper))
        return Rules(sparse.diags_array(1 / size) @ matrix, low, high), chosen
