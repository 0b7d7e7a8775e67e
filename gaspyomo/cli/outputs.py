"""The files that a command with one result writes, and what it prints."""

from argparse import Namespace
from pathlib import Path

import gaspyomo as gp
from gaspyomo.base.csv_folders import require_export_folder
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import require_writable
from gaspyomo.results.data import VERIFIED
from gaspyomo.results.result import Result


def require_outputs(options: Namespace) -> None:
    """Refuse, before any work is done, what could not be written."""
    if options.output is not None:
        require_writable(Path(options.output))
    if options.report is not None:
        if Path(options.report).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{options.report}: the report should be an .html file")
        require_writable(Path(options.report))
    if options.export is not None and _is_workbook(options.export):
        require_writable(Path(options.export))
    elif options.export is not None:
        require_export_folder(Path(options.export))


def deliver(options: Namespace, result: "Result | gp.Plan") -> int:
    """Write what was asked for, print the summary, and return the exit status."""
    if options.output is not None:
        result.save(options.output)
    if options.export is not None and _is_workbook(options.export):
        result.to_excel(options.export, options.units or "input")
    elif options.export is not None:
        result.to_csv(options.export, options.units)
    if options.report is not None:
        gp.write_report(result, options.report, units=options.units or "input")
    print(result.summary(options.units or "input"))
    return int(result.status not in VERIFIED)


def _is_workbook(path: str) -> bool:
    return Path(path).suffix.lower() == ".xlsx"
