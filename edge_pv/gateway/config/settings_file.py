"""Reading a TOML file into settings, with errors that name the key and never show a value."""

import codecs
import os
import re
import tomllib
from contextvars import ContextVar
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails
from pydantic_settings import SettingsError

from edge_pv.errors import InputError, printable

MAX_BYTES = 8 * 2**20
T = TypeVar("T", bound=BaseModel)
_folder = ContextVar("folder", default=Path())


def beside_settings(path: Path) -> Path:
    """A relative path starts from the folder of the file being read."""
    return _folder.get() / os.path.expanduser(path)  # noqa: PTH111 - this one never raises


def credential(path: Path) -> Path:
    """As `beside_settings`, unless systemd has handed over a credential of that name.

    An absolute path counts by its last part, if the file itself is closed to this user.
    """
    given, own = os.environ.get("CREDENTIALS_DIRECTORY"), beside_settings(path)
    if not given or (path.is_absolute() and os.access(own, os.R_OK)):
        return own
    handed = Path(given, path.name if path.is_absolute() else path)
    return handed if handed.is_file() else own


def load(kind: type[T], path: Path | None, **keys: Any) -> T:
    """With no `path`, the `keys`, the defaults and the environment. Raises `InputError`."""
    token = _folder.set(path.absolute().parent if path else Path())
    try:
        given = _read(path) if path else keys
        # pydantic-settings would take these for its own options.
        if hidden := [key for key in given if key.startswith("_")]:
            raise InputError(f"{hidden[0]}: unknown key")
        return kind(**given)
    except ValidationError as error:
        faults = "; ".join(_explain(fault, kind) for fault in error.errors()[:10])
    except (InputError, SettingsError) as error:
        faults = str(error)
    finally:
        _folder.reset(token)
    raise InputError(printable(f"{path or 'settings'}: {faults}"))


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"it is over {MAX_BYTES >> 20} MB; split the sites over more daemons")
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(re.sub("\r\n?", "\n", data.decode("utf-16" if wide else "utf-8-sig")))
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}); check the path") from None
    except UnicodeError:
        raise InputError("it is not UTF-8 text; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"it is not valid TOML ({error}); use straight quotes and decimal points"
        ) from None


def _explain(fault: ErrorDetails, kind: type[BaseModel]) -> str:
    place = fault["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)[1:]
    match fault["type"]:
        case "extra_forbidden":
            close = get_close_matches(str(place[-1]).lower(), _keys(kind, place[:-1]), 1)
            text = f"unknown key; did you mean {close[0]}?" if close else "unknown key; remove it"
            if place[-1] in kind.model_fields:
                text = "this key belongs at the top of the file, above the first [table]"
        case "missing":
            text = "this key is required; add it"
        case "list_type" if isinstance(fault["input"], dict):
            text = "this is a list of tables; write its heading in [[double brackets]]"
        case "string_pattern_mismatch" if "A-Za-z0-9_-" in fault["msg"]:
            text = "use up to 64 ASCII letters, digits, - and _, starting with a letter or digit"
        case _:
            text = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{key}: {text}" if key else text


def _keys(kind: Any, place: tuple[int | str, ...]) -> list[str]:
    """The keys of the table at `place`."""
    for part in place:
        if isinstance(part, str):
            kind = kind.model_fields[part].annotation
            kind = next(k for k in (kind, *get_args(kind)) if hasattr(k, "model_fields"))
    return list(kind.model_fields)
