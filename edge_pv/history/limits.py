"""How much a history file may hold, unpacked, whatever its format."""

from edge_pv.errors import InputError

MAX_BYTES, MAX_LINE = 256 * 2**20, 128 * 2**10
# Parsed, JSON takes ten times its size.
MAX_JSON_BYTES = 64 * 2**20
# The columns leave room for a site's most devices.
MAX_ROWS, MAX_COLUMNS, MAX_SERIES, MAX_TABLES = 5_000_000, 1100, 2000, 1000


def check_size(size: int, most: int | None = None) -> None:
    if size > (most := most or MAX_BYTES):
        raise InputError(f"it holds over {most >> 20} MB; split it into several files")


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"it has over {MAX_ROWS:,} rows; split it into several files")


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"it has over {MAX_COLUMNS:,} columns; keep those that are needed")


def check_series(count: int) -> None:
    if count > MAX_SERIES:
        raise InputError(f"it has over {MAX_SERIES:,} series; export fewer at a time")
