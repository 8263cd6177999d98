"""From a file's bytes to lines of text."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

from edge_pv.errors import InputError

MAX_CHARACTERS = 512 * 2**20
MAX_LINE = 64 * 2**10


def read_lines(path: Path) -> Iterator[str]:
    """The lines of a text file, gzipped or not, in UTF-8 or in UTF-16 with a byte-order mark."""
    try:
        with path.open("rb") as stored:
            packed = stored.peek(2).startswith(b"\x1f\x8b")
            stream = gzip.GzipFile(fileobj=stored) if packed else stored
            head = stream.peek(4)
            if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError("it is a workbook or an archive; save the sheet as CSV")
            wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            # Every name and value that is read is ASCII, so another code page loses nothing.
            text = io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", "replace")
            size = 0
            while line := text.readline(MAX_LINE + 1):
                size += len(line)
                if len(line) > MAX_LINE or "\0" in line:
                    raise InputError("it is not a CSV text file; save it as CSV in UTF-8")
                if size > MAX_CHARACTERS:
                    raise InputError(
                        f"it holds over {MAX_CHARACTERS >> 20} MB of text; split it into "
                        "several files"
                    )
                yield line
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"its gzip data is damaged ({error}); copy it again") from None
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}); check the path") from None
