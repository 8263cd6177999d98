"""CSV and its kin, in any usual encoding."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from edge_pv.errors import InputError
from edge_pv.history import limits
from edge_pv.history.dates import looks_like_date
from edge_pv.history.formats.cells import Cells
from edge_pv.history.vocabulary import familiarity

_HEAD_BYTES = 2**18
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_CODE_PAGES = "cp1252", "gb18030", "cp932", "cp949", "cp950", "cp1250", "cp1251", "cp1253"
# UTF-8 comes last, for a file with a stray byte.
_ENCODINGS = (*_CODE_PAGES, "utf-8-sig")


def cells(data: bytes, encoding: str) -> Cells:
    sample = data[:_HEAD_BYTES].decode(encoding, "replace")
    if "\0" in sample.rstrip("\0"):
        raise InputError("it is not a text file; save it as CSV or xlsx")
    limits.check_rows(count_lines(data))
    for start in range(0, len(data) - limits.MAX_LINE, limits.MAX_LINE // 2):
        if all(data.find(end, start, start + limits.MAX_LINE) < 0 for end in b"\n\r"):
            raise InputError(f"it has a line of over {limits.MAX_LINE >> 10} kB, so is not a table")
    separator = _separator(sample.splitlines()[:200])
    name = encoding.removesuffix("-sig").upper()
    rows = _rows(io.TextIOWrapper(io.BytesIO(data), encoding, "replace"), separator)
    return Cells(rows, f"{name} text with {_SEPARATORS[separator]}", separator == ",")


def count_lines(data: bytes) -> int:
    return data.count(b"\n") or data.count(b"\r")


def _rows(lines: io.TextIOWrapper, separator: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(lines, delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}); look for a stray quote") from None


def find_encoding(data: bytes) -> str:
    head = data[:_HEAD_BYTES]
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
        return max(_ENCODINGS, key=lambda name: _sense(head[:8192].decode(name, "replace")))
    return "utf-8-sig"


def _sense(text: str) -> tuple[int, int]:
    return familiarity(text), -text[:-1].count("\N{REPLACEMENT CHARACTER}")


def _separator(lines: list[str]) -> str:
    """The one that sets dates apart as cells, in rows of one width."""
    if lines and (declared := re.fullmatch(r'"?sep=([,;\t|])"?[,;]*\s*', lines[0], re.IGNORECASE)):
        return declared[1]

    # A line that is cut off, or is one long cell, would stop the trial readers.
    lines = [line[: limits.MAX_LINE] for line in lines]

    def merit(separator: str) -> tuple[int, ...]:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        ]
        widths = Counter(len(r) for r in rows if len(r) > 1 and any(map(looks_like_date, r[:12])))
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        # A decimal comma splits the data's rows, but not the header's.
        headed = any(
            len(row) in (width, width - 1)
            for row in rows
            if not any(map(looks_like_date, row[:12]))
        )
        if not count or (separator == " " and 2 * count < len(rows)):
            return 0, separator != " ", sum(len(row) - 1 for row in rows)
        return 1 + (separator != " "), headed, count, separator != ","

    return max(_SEPARATORS, key=merit)
