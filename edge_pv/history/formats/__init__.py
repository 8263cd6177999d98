"""From a file's bytes to rows of text cells. A format is told by its content, not by its name."""

import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from edge_pv.errors import InputError, quote
from edge_pv.history import limits
from edge_pv.history.formats import parquet, records, text, workbook
from edge_pv.history.formats.cells import Cells

_ZIP, _GZIP, _XLS, _PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1"
_JSON = re.compile(r'\s*(\[\s*)*(\{\s*"|\[\s*[\[\]]|\[\s*\[?\s*["\d])')
_TABLES = {".csv", ".tsv", ".txt", ".dat", ".gz", ".xlsx", ".xls", ".parquet", ".json", ".jsonl"}
_DAMAGED = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, ValueError)


def unpack(path: Path) -> dict[str, bytes]:
    """A zip's tables by name, or else the file's content under no name. Raises `InputError`."""
    try:
        with path.open("rb") as stored:
            limits.check_size(path.stat().st_size)
            data = _unzipped(stored.read(limits.MAX_BYTES + 1))
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}); check the path") from None
    return _members(data) if data.startswith(_ZIP) else {"": data}


def read_cells(data: bytes) -> Cells:
    """Raises `InputError`, also while the rows are read."""
    if data.startswith(_ZIP):
        return workbook.xlsx_cells(data)
    if data.startswith(_XLS):
        return workbook.xls_cells(data)
    if data.startswith(_PARQUET):
        return parquet.cells(data)
    encoding = text.find_encoding(data)
    if _JSON.match(data[:1000].decode(encoding, "replace")):
        return records.cells(data, encoding)
    return text.cells(data, encoding)


def _unzipped(data: bytes) -> bytes:
    if data.startswith(_GZIP):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.MAX_BYTES + 1)
        except _DAMAGED as error:
            raise InputError(f"its compressed data is damaged ({error}); copy it again") from None
    limits.check_size(len(data))
    return data


def _members(data: bytes) -> dict[str, bytes]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if "[Content_Types].xml" in archive.namelist():
            return {"": data}
        entries = sorted(filter(_is_table, archive.infolist()), key=lambda entry: entry.filename)
        if not 0 < len(entries) <= limits.MAX_TABLES or "mimetype" in archive.namelist():
            raise InputError(
                f"a zip archive must hold 1 to {limits.MAX_TABLES:,} tables, such as CSV or xlsx "
                "files; give the tables themselves, and save other spreadsheets as xlsx"
            )
        limits.check_size(sum(entry.file_size for entry in entries))
        tables, size = {}, 0
        for entry in entries:
            tables[entry.filename] = table = _unzipped(archive.read(entry))
            size += workbook.unpacked_size(table) if table.startswith(_ZIP) else len(table)
            limits.check_size(size)
    except InputError:
        raise
    except (*_DAMAGED, RuntimeError, OSError) as error:
        raise InputError(
            f"it is no whole xlsx workbook or zip archive, or is locked ({quote(str(error))}); "
            "copy it again, or unpack it"
        ) from None
    limits.check_rows(sum(text.count_lines(table) for table in tables.values()))
    return tables


def _is_table(entry: zipfile.ZipInfo) -> bool:
    name = PurePosixPath(entry.filename)
    is_own = not name.name.startswith((".", "~")) and name.name != "manifest.json"
    return is_own and name.suffix.lower() in _TABLES and entry.file_size > 0
