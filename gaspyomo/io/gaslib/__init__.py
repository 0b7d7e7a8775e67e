"""The reader for GasLib's XML files: `.net` (network), `.scn` (scenario) and `.cs` (compressors)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gaspyomo.io.files import PathLike
from gaspyomo.io.gaslib.compressors import add_compressors
from gaspyomo.io.gaslib.conventions import Conventions
from gaspyomo.io.gaslib.net import read_net
from gaspyomo.io.gaslib.scenario import apply_scenario
from gaspyomo.io.gaslib.sources import find_documents
from gaspyomo.network.errors import within
from gaspyomo.network.fields import parse


def read_gaslib(path: Path, scenario: PathLike | None, overrides: Mapping[str, float]) -> dict[str, Any]:
    """Return a GasLib instance as the plain data of a case."""
    with within("conventions"):
        conventions = parse(Conventions, overrides)
    net, scn, cs = find_documents(path, scenario)
    with net.parsed("network") as root:
        case, norm_density = read_net(root, conventions)
    with scn.parsed("boundaryValue") as nomination:
        apply_scenario(case, nomination, root, norm_density)
    add_compressors(case, cs, conventions)
    return case | {"name": f"{net.stem} {scn.stem}" if scn.stem != net.stem else net.stem}
