"""GasLib's XML files: `.net` (network), `.scn` (scenario), `.cs` (compressors) and `.cdf` (decisions)."""

from collections.abc import Mapping
from typing import Any

from gaspyomo.core.files import PathLike
from gaspyomo.io.folders import Folder
from gaspyomo.io.gaslib.files import OWN_CONVENTIONS as OWN_CONVENTIONS
from gaspyomo.io.gaslib.files import Files
from gaspyomo.io.gaslib.instance import FILE_UNITS, Instance
from gaspyomo.io.notes import typed


def read_gaslib(
    folder: Folder,
    name: str | None,
    scenario: PathLike | None,
    overrides: Mapping[str, float | str],
    encoding: str | None,
) -> dict[str, Any]:
    """Return a GasLib instance as the plain data of a case. `name` is its `.net` file, if the user named that."""
    files = Files(folder, name, encoding)
    typed(FILE_UNITS)
    return Instance.of(files, overrides, None).nominated(*files.scenario(scenario))
