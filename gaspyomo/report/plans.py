"""A plan's page."""

from pathlib import Path

from gaspyomo.base import progress
from gaspyomo.base.display import counted
from gaspyomo.base.files import require_writable
from gaspyomo.network import overview
from gaspyomo.network.data import units_of
from gaspyomo.plot import plans
from gaspyomo.report.parts import bullets, folded, picture, write_page
from gaspyomo.results.plans import Plan, words


def write_plan(plan: Plan, path: Path, wanted: str) -> None:
    require_writable(path)
    units, network = units_of(plan.network, wanted), plan.network
    sections = {"Assumed": bullets(plan.notes)}
    with progress.watching("report"):
        if plan.times:
            tables = {
                name: folded(counted(len(table.rows), "row"), table.html(), len(table.rows)) * bool(table.rows)
                for name, table in words.answer_tables(plan, units).items()
            }
            size = 10.5, 1.7 + 0.3 * len(rows := plans.bars(plan))
            chart = picture("Which units run", plans.running_units, [plan], None, size) if rows else ""
            sections |= {
                "Line pack": picture("Line pack", plans.line_pack, [plan], units, (10.5, 4)),
                "Pressures": picture("Pressures against their limits", plans.pressures, [plan], units, (10.5, 4.4)),
                "Stations": chart + tables["duties"],
                "Switches": tables["switches"],
                "The whole network by time": tables["overview"],
            }
    head = words.facts(plan, units) + (overview.facts(network, units) if network else [])
    write_page(path, network.name if network else "Plan", head, sections, units)
