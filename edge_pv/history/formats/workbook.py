"""Excel's workbooks, new and old. Of several sheets, the longest with dates is read."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from edge_pv.errors import InputError
from edge_pv.history import limits
from edge_pv.history.dates import looks_like_date
from edge_pv.history.formats.cells import Cells, library

_NOT_WHOLE = "it is no whole workbook, or is locked; copy it again, or save it as CSV"


class _Sheet(NamedTuple):
    title: str
    length: int
    values: Callable[[], Iterator[Any]]

    def rows(self) -> Iterator[list[str]]:
        try:
            for row in self.values():
                yield [_text(value) for value in row]
        except Exception:  # the readers' errors share no narrower base
            raise InputError("its sheet is damaged; copy it again, or save it as CSV") from None


def unpacked_size(xlsx: bytes) -> int:
    try:
        return sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(xlsx)).infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise InputError(_NOT_WHOLE) from None


def xlsx_cells(data: bytes) -> Cells:
    openpyxl = library("openpyxl", "xlsx")
    limits.check_size(unpacked_size(data))
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception:  # zipfile's, the XML parser's, and openpyxl's own
        raise InputError(_NOT_WHOLE) from None
    return _choose(
        [_Sheet(s.title, s.max_row or 0, partial(_xlsx_rows, s)) for s in book.worksheets]
    )


def _xlsx_rows(sheet: Any) -> Iterator[Any]:
    if (sheet.max_row or 0) < 2:  # some writers state a wrong size
        sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def xls_cells(data: bytes) -> Cells:
    xlrd = library("xlrd", "xlsx")
    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    except Exception:  # xlrd's own, and those of the structures that it unpacks
        raise InputError(_NOT_WHOLE) from None

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value <= 1:  # a time of day
                return timedelta(cell.value)
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return None
        is_whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
        return int(cell.value) if is_whole else cell.value

    def rows(sheet: Any) -> Iterator[Any]:
        return (map(value, row) for row in sheet.get_rows())

    return _choose([_Sheet(s.name, s.nrows, partial(rows, s)) for s in book.sheets()])


def _choose(sheets: list[_Sheet]) -> Cells:
    if not sheets:
        raise InputError(_NOT_WHOLE)
    dated = [s for s in sheets if any(looks_like_date(c) for r in islice(s.rows(), 60) for c in r)]
    sheet = max(dated or sheets, key=lambda sheet: sheet.length)
    others = f" (the longest of {len(dated)} with dates)" if len(dated) > 1 else ""
    return Cells(sheet.rows(), f"the sheet {sheet.title!r}{others}", True)


def _text(value: object) -> str:
    if isinstance(value, datetime):
        # Excel keeps days as floats, so 12:15 may come as 12:14:59.999.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, timedelta):  # such as 24:00
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else value.isoformat() if isinstance(value, time) else str(value)
