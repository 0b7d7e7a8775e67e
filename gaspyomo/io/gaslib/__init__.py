"""The reader for GasLib's XML files: `.net` (network), `.scn` (scenario) and `.cs` (compressors)."""

from collections.abc import Mapping
from typing import Any

from gaspyomo.io.files import PathLike
from gaspyomo.io.folders import Folder
from gaspyomo.io.gaslib import omissions
from gaspyomo.io.gaslib.compressors import add_compressors
from gaspyomo.io.gaslib.conventions import Conventions
from gaspyomo.io.gaslib.net import read_net
from gaspyomo.io.gaslib.scenario import apply_scenario, choose_scenario
from gaspyomo.io.gaslib.sources import find_documents
from gaspyomo.network.errors import within
from gaspyomo.network.fields import parse


def read_gaslib(
    folder: Folder, name: str | None, scenario: PathLike | None, overrides: Mapping[str, float], encoding: str | None
) -> dict[str, Any]:
    """Return a GasLib instance as the plain data of a case. `name` is its `.net` file, if the user named that."""
    with within("conventions"):
        conventions = parse(Conventions, overrides)
    net, scn, cs, chosen = find_documents(folder, name, scenario, encoding)
    with net.parsed("network") as root:
        case, norm_density = read_net(root, conventions)
        omissions.of_network(root)
    with scn.parsed("boundaryValue") as scenarios:
        nomination = choose_scenario(scenarios, chosen)
        apply_scenario(case, nomination, root, norm_density)
        omissions.of_scenario(nomination)
    add_compressors(case, cs, conventions)
    return case | {"name": " ".join(dict.fromkeys(filter(None, (net.stem, scn.stem, chosen))))}
