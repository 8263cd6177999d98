"""The container: a flat zip of named members, read into memory within fixed limits."""

import io
import math
import re
import tokenize
import zipfile
import zlib

import numpy as np

from edge_pv.errors import InputError, quote
from edge_pv.series.glossary import Floats

MAX_BYTES = 8 * 2**20
MAX_MEMBERS = 1024
_NAME = re.compile(r"[a-z0-9_]+(\.[a-z0-9_]+)+")


def pack(members: dict[str, bytes]) -> bytes:
    """The same members always give the same bytes."""
    if sum(map(len, members.values())) > MAX_BYTES:
        raise InputError(f"the model is over {MAX_BYTES >> 20} MB; train a smaller one")
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def unpack(data: bytes) -> dict[str, bytes]:
    """Nothing is written to disk, and no more than `MAX_BYTES` is ever unpacked."""
    try:
        # Counted first, because ZipFile would build an object for every one.
        if data.count(b"PK\x01\x02") > 2 * MAX_MEMBERS:
            raise InputError(f"it has over {MAX_MEMBERS} members")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = archive.infolist()
            if sum(entry.file_size for entry in entries) > MAX_BYTES:
                raise InputError(f"it unpacks to over {MAX_BYTES >> 20} MB")
            members = {}
            for entry in entries:
                if not _NAME.fullmatch(entry.filename) or entry.filename in members:
                    raise InputError(f"it has the unexpected member {quote(entry.filename)}")
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError("it uses an unsupported compression")
                with archive.open(entry) as member:
                    members[entry.filename] = member.read(entry.file_size)
            return members
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError):
        raise InputError("it is not a bundle, or it is damaged or cut short") from None


def array_to_bytes(values: Floats) -> bytes:
    buffer = io.BytesIO()
    np.lib.format.write_array(buffer, np.ascontiguousarray(values, "<f4"), (1, 0))
    return buffer.getvalue()


def array_from_bytes(name: str, data: bytes) -> Floats:
    """A finite float32 array in NumPy's .npy format. No other type is read, so no pickle is."""
    buffer = io.BytesIO(data)
    try:
        np.lib.format.read_magic(buffer)
        shape, column_order, dtype = np.lib.format.read_array_header_1_0(buffer)
        if dtype != "<f4" or column_order or math.prod(shape) * 4 != len(data) - buffer.tell():
            raise ValueError
        values = np.frombuffer(buffer.read(), dtype).reshape(shape)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise InputError(f"its member {name} is not a plain float32 array") from None
    if not np.isfinite(values).all():
        raise InputError(f"its member {name} holds values that are not finite")
    return values
