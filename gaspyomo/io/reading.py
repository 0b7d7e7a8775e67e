"""Pick the reader for a path, and find the bundled examples."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

from gaspyomo.io.case import read_case, to_network
from gaspyomo.io.files import PathLike
from gaspyomo.io.gaslib import read_gaslib
from gaspyomo.network.errors import InputError, suggestion, within
from gaspyomo.network.network import Network


def read(
    path: PathLike,
    *,
    scenario: PathLike | None = None,
    cost: str | None = None,
    conventions: Mapping[str, float] | None = None,
) -> Network:
    """Read a network from a case file (JSON) or from GasLib (a `.zip`, a folder or a `.net` file).

    Whatever the file's units, the network is in bar absolute, kg/s, kW and m.

    Args:
        path: The file or folder.
        scenario: For GasLib, a `.scn` file, or the name of one in the archive or folder.
        cost: "ratio", "power" or "fuel", in place of the cost that the file names.
        conventions: For GasLib, values in place of its defaults, such as `{"compressibility": 0.9}`.

    Raises:
        InputError: The input cannot be used. The message names the file, the element and the cause.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    with within(path):
        if not os.path.exists(path):
            raise InputError("no such file or folder")
        if path.is_dir() or suffix in (".zip", ".net"):
            data = read_gaslib(path, scenario, conventions or {})
        elif suffix in (".scn", ".cs"):
            raise InputError("this is one part of a GasLib instance; give its .net file, folder or .zip")
        elif scenario is not None or conventions:
            raise InputError("a scenario or conventions apply only to GasLib input, not to a case file")
        else:
            data = read_case(path)
        with within(f"with the scenario {scenario}") if scenario is not None else nullcontext():
            return to_network(data if cost is None else data | {"cost": cost})


def example(name: str) -> Network:
    """Return a bundled network: "gun-barrel", "tree", "A", "B", "C" or "modes". It is in bar and kg/s."""
    path = find_example(name)
    if path is None:
        raise InputError(f"no example is called {name!r}; {suggestion(name, example_paths())}")
    return read(path)


def find_example(name: str) -> Path | None:
    """Return the file of a bundled example, whatever the letter case of `name`."""
    return next((path for known, path in example_paths().items() if known.lower() == name.lower()), None)


def example_paths() -> dict[str, Path]:
    """Return the file of each bundled example, by name."""
    package = Path(__file__).parents[1]
    # A wheel holds models/ inside the package; a checkout holds it beside the package.
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.json"))}
