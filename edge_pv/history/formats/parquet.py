"""Apache Parquet."""

from collections.abc import Iterator
from typing import Any

from edge_pv.errors import InputError
from edge_pv.history import limits
from edge_pv.history.formats.cells import Cells, library

_DAMAGED = "it is no whole parquet file; copy it again, or save it as CSV"
# Few, since a short file can name one long text in every row.
_BATCH_ROWS = 256


def cells(data: bytes) -> Cells:
    arrow, parquet = library("pyarrow", "parquet"), library("pyarrow.parquet", "parquet")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        facts = file.metadata
        size = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
        names = [field.name for field in file.schema_arrow if _is_plain(arrow.types, field.type)]
    except (arrow.ArrowException, OSError, ValueError):
        raise InputError(_DAMAGED) from None
    limits.check_rows(facts.num_rows)
    limits.check_columns(facts.num_columns)
    # As text, a cell takes at least a digit and a separator.
    limits.check_size(max(size, 2 * facts.num_rows * facts.num_columns))
    return Cells(_rows(arrow, file, names), "parquet", True)


def _is_plain(types: Any, kind: Any) -> bool:
    return not (types.is_nested(kind) or "binary" in str(kind))


def _rows(arrow: Any, file: Any, names: list[str]) -> Iterator[list[str]]:
    yield names
    size = 0
    try:
        for batch in file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
            texts = [column.cast(arrow.string()).fill_null("") for column in batch.columns]
            limits.check_size(size := size + sum(column.nbytes for column in texts))
            yield from map(list, zip(*(column.to_pylist() for column in texts), strict=True))
    except (arrow.ArrowException, OSError, UnicodeError):
        raise InputError(_DAMAGED) from None
