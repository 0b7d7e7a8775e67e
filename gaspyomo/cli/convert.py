"""`gaspyomo convert`: a case in another format."""

import os
from argparse import Namespace
from pathlib import Path

import gaspyomo as gp
from gaspyomo.base.csv_folders import require_folder
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import require_writable, suffix_of
from gaspyomo.cli.arguments import (
    read_case,
)
from gaspyomo.io.writing import WRITERS


def run(options: Namespace) -> int:
    network = read_case(options)
    if suffix_of(output := options.output) in WRITERS:
        require_writable(Path(output))
    elif suffix_of(output) and not os.path.isdir(output):
        raise InputError(f"{output}: the output should be a .json, .m or .xlsx file, or a folder for CSV tables")
    else:
        require_folder(Path(output))
        output = os.path.join(output, "")
    gp.write(network, output, units=options.units if suffix_of(output) not in (".json", ".m") else None)
    counts = ", ".join(f"{len(getattr(network, table))} {table}" for table in ("nodes", "pipes", "stations"))
    print(f"wrote {options.output}: {counts}")
    return 0
