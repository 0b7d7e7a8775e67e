"""The reader for GasLib's XML files: `.net` (network), `.scn` (scenario) and `.cs` (compressors)."""

from collections.abc import Mapping
from typing import Any

from gaspyomo.io.files import PathLike
from gaspyomo.io.folders import Folder
from gaspyomo.io.gaslib.instance import Instance
from gaspyomo.io.gaslib.sources import Files


def read_gaslib(
    folder: Folder, name: str | None, scenario: PathLike | None, overrides: Mapping[str, float], encoding: str | None
) -> dict[str, Any]:
    """Return a GasLib instance as the plain data of a case. `name` is its `.net` file, if the user named that."""
    files = Files(folder, name, encoding)
    net, scn = files.net(), files.scenario(scenario)
    return Instance(net, files.cs(), overrides, None).nominated(*scn)
