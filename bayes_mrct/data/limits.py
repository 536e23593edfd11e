"""Sizes far above any real trial's, past which input is refused before memory is spent."""

from bayes_mrct.errors import InputError

BYTES = 2**30
ROWS = 10_000_000
COLUMNS = 5_000
CELLS = 200_000_000
SHEET_CELLS = 50_000_000
REGIONS = 250
LEVELS = 200

_REMEDY = "Save only the rows and columns that the analysis needs."


def check_bytes(source: str, size: int) -> None:
    """Refuse a file that is too large as stored or once decompressed."""
    if size > BYTES:
        raise InputError(
            f"{source} holds more than the limit of {BYTES / 2**20:,.0f} MB of data. {_REMEDY}"
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for size, limit, what in (
        (rows, ROWS, "rows"),
        (columns, COLUMNS, "columns"),
        (rows * columns, CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(f"{source} has {size:,} {what}; the limit is {limit:,}. {_REMEDY}")


def check_sheet(source: str, cells: int) -> None:
    """Refuse a sheet whose used range, which is read whole, has too many cells."""
    if cells > SHEET_CELLS:
        raise InputError(
            f"{source} has a sheet that spans {cells:,} cells; the limit is {SHEET_CELLS:,}. "
            "Clear the cells beyond the table, or save it as CSV."
        )
