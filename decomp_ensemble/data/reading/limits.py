"""How much the reader takes on. Beyond these it refuses, before it allocates."""

from ...errors import InputError

MOST_BYTES = 2 * 2**30  # of all files together, decompressed
MOST_CELLS = 250_000_000  # in a file, and in the grid
MOST_SITES = 20_000


def check_size(rows: int, columns: int, what: str) -> None:
    if columns > MOST_SITES:
        raise InputError(f"{what} has {columns:,} columns, and the limit is {MOST_SITES:,}. Read fewer sites.")
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{what} has {rows:,} rows by {columns:,} columns, and the limit is {MOST_CELLS:,} cells. "
            "Read fewer sites or a shorter period."
        )
