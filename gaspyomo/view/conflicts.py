"""Edits that plainly cannot be met, put into words for a solve that found no point."""

from collections.abc import Iterator

import pyomo.environ as pyo

from gaspyomo.network.balance import parts
from gaspyomo.nlp.program import bounds
from gaspyomo.view.layout import gas_blocks


def conflicts(model: pyo.Block) -> Iterator[str]:
    """Yield crossed bounds, values fixed outside their bounds, and supplies that cannot balance."""
    for variable in model.component_data_objects(pyo.Var, active=True):
        low, high = (
            (variable.lb if variable.has_lb() else -float("inf")),
            (variable.ub if variable.has_ub() else float("inf")),
        )
        if low > high:
            yield f"{variable.name}: its lower bound {low:.6g} is above its upper bound {high:.6g}"
        elif variable.fixed and variable.value is not None:
            if not low - 1e-6 <= variable.value <= high + 1e-6:
                yield f"{variable.name} is fixed at {variable.value:.6g}, outside its bounds [{low:.6g}, {high:.6g}]"
            elif variable.is_integer() and abs(variable.value - round(variable.value)) > 1e-6:
                yield f"{variable.name} is fixed at {variable.value:.6g}, which is not a whole number"
    for block in gas_blocks(model):
        yield from _imbalances(block)


def _imbalances(block: pyo.Block) -> Iterator[str]:
    network, balance = block.network, getattr(block, "balance", {})
    for part in parts(network):
        if all(name in balance and balance[name].active for name in part):
            least, most = (float(side.sum()) for side in bounds([block.supply[name] for name in sorted(part)]))
            if abs(excess := min(max(0.0, least), most)) > 1e-6:
                where = (
                    "" if len(part) == len(network.nodes) else f" in the part of the network with node {min(part)!r}"
                )
                yield (
                    f"{block.supply.name}: the supplies {'exceed' if excess > 0 else 'fall short of'} the demands by "
                    f"{abs(excess):.6g} kg/s{where}; change a source too, or unfix one"
                )
