"""How much a reader takes. Each limit is far above a national grid, and is checked before the work that it bounds."""

from gaspyomo.base.errors import InputError

FILE_BYTES = 256 * 2**20  # also of one file in an archive, unpacked
UNPACKED_BYTES = 2**30  # of all that is read from one archive
FILES = 100_000  # in an archive or a folder
ELEMENTS = 500_000  # nodes, arcs and types together
VALUES = 10 * ELEMENTS  # XML tags, cells of a table, or numbers in a file
NESTING = 32


def require_at_most(count: int, limit: int, what: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"it has more than {limit:,} {what}, which is the limit")


def require_size(size: int, limit: int, verb: str = "holds") -> None:
    """Refuse a size in bytes above its limit."""
    if size > limit:
        raise InputError(f"it {verb} more than {limit >> 20:,} MiB, which is the limit")
