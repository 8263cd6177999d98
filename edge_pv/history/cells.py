"""From a file's bytes to rows of text cells: CSV and its kin, gzipped or not, and xlsx."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import IO, Any

from edge_pv.errors import InputError
from edge_pv.history.dates import looks_like_date
from edge_pv.history.vocabulary import familiarity

MAX_BYTES, MAX_LINE = 256 * 2**20, 64 * 2**10
_HEAD_BYTES = 2**18
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_CODE_PAGES = "cp1252", "gb18030", "cp1250", "cp1251", "cp1253"
_TOO_LARGE = f"it holds over {MAX_BYTES >> 20} MB; split it into several files"


@dataclass(frozen=True)
class Cells:
    """`point_is_decimal` is set where a point cannot be grouping thousands."""

    rows: Iterator[list[str]]
    description: str
    point_is_decimal: bool


@contextmanager
def open_cells(path: Path) -> Iterator[Cells]:
    """Raises `InputError`, also while the rows are read."""
    try:
        with path.open("rb") as stored:
            start = stored.peek(4)
            if start.startswith(b"\xd0\xcf\x11\xe0"):
                raise InputError("it is an old or a locked workbook; save it as xlsx or CSV")
            if start.startswith(b"PK\x03\x04"):
                with _workbook(stored) as cells:
                    yield cells
                return
            if path.stat().st_size > MAX_BYTES:
                raise InputError(_TOO_LARGE)
            stream: Any = gzip.GzipFile(fileobj=stored) if start.startswith(b"\x1f\x8b") else stored
            yield _text(stream if stored.seekable() else io.BytesIO(stream.read(MAX_BYTES + 1)))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"its compressed data is damaged ({error}); copy it again") from None
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}); look for a stray quote") from None
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}); check the path") from None


def _text(stream: IO[bytes]) -> Cells:
    head = stream.read(_HEAD_BYTES)
    stream.seek(0)
    encoding = _encoding(head)
    sample = head.decode(encoding, "replace")
    if "\0" in sample.rstrip("\0"):
        raise InputError("it is not a text file; save it as CSV or xlsx")
    separator = _separator(sample.splitlines()[:200])
    lines = _lines(io.TextIOWrapper(stream, encoding, "replace"))
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    name = encoding.removesuffix("-sig").upper()
    return Cells(rows, f"{name} text with {_SEPARATORS[separator]}", separator == ",")


def _lines(text: IO[str]) -> Iterator[str]:
    size = 0
    while line := text.readline(MAX_LINE + 1):
        size += len(line)
        if len(line) > MAX_LINE:
            raise InputError(f"it has a line of over {MAX_LINE >> 10} kB, so is not a table")
        if size > MAX_BYTES:
            raise InputError(_TOO_LARGE)
        yield line


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # A code page is not marked, so take the one in which the header makes the most sense.
        return max(_CODE_PAGES, key=lambda name: familiarity(head[:8192].decode(name, "replace")))
    return "utf-8-sig"


def _separator(lines: list[str]) -> str:
    """The one that sets dates apart as cells, in rows of one width."""
    if lines and (declared := re.fullmatch(r'"?sep=([,;\t|])"?[,;]*\s*', lines[0], re.IGNORECASE)):
        return declared[1]

    def merit(separator: str) -> tuple[int, ...]:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        ]
        widths = Counter(len(r) for r in rows if len(r) > 1 and any(map(looks_like_date, r[:12])))
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        # A decimal comma splits the data's rows, but not the header's.
        headed = any(
            len(row) in (width, width - 1) for row in rows if not any(map(looks_like_date, row))
        )
        if not count or (separator == " " and 2 * count < len(rows)):
            return 0, separator != " ", sum(len(row) - 1 for row in rows)
        return 1 + (separator != " "), headed, count, separator != ","

    return max(_SEPARATORS, key=merit)


@contextmanager
def _workbook(file: IO[bytes]) -> Iterator[Cells]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > MAX_BYTES:
            raise InputError(_TOO_LARGE)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except InputError:
        raise
    except Exception:  # zipfile's, the XML parser's, and openpyxl's own
        raise InputError(
            "it is a zip archive or a bundle, and no whole xlsx workbook; give the table itself"
        ) from None
    with closing(book):
        dated = [
            sheet
            for sheet in book.worksheets
            if any(looks_like_date(c) for row in islice(_sheet_rows(sheet), 60) for c in row)
        ]
        sheet = max(dated or book.worksheets, key=lambda sheet: sheet.max_row or 0)
        others = f" (the longest of {len(dated)} with dates)" if len(dated) > 1 else ""
        yield Cells(_sheet_rows(sheet), f"the sheet {sheet.title!r}{others}", True)


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    stated = sheet.max_row
    if stated is None or stated < 2:  # some writers state a wrong size
        sheet.reset_dimensions()
    try:
        for row in sheet.iter_rows(values_only=True):
            yield [_cell_text(value) for value in row]
    except Exception:
        raise InputError("its sheet is damaged; copy it again, or save it as CSV") from None


def _cell_text(value: object) -> str:
    if isinstance(value, datetime):
        # Excel keeps days as floats, so 12:15 may come as 12:14:59.999.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else value.isoformat() if isinstance(value, time) else str(value)
