"""The names of a site's devices: its inverters, or their inputs. They are users' text."""

from edge_pv.errors import InputError, quote
from edge_pv.series.glossary import DEVICE_PREFIX

MAX_DEVICES, LONGEST_NAME = 1000, 64


def is_device_column(column: str) -> bool:
    """Whether it is ``power_kw.NAME``, with a name that can be used."""
    return column.startswith(DEVICE_PREFIX) and _is_name(column.removeprefix(DEVICE_PREFIX))


def check_name(name: str) -> str:
    """Raises `InputError` unless a device can be called that."""
    if not _is_name(name):
        raise InputError(
            f"{quote(name)} cannot name a device; give 1 to {LONGEST_NAME} printable characters, "
            "with no space at either end"
        )
    return name


def check_count(names: list[str]) -> None:
    """Raises `InputError` if they are too many for one site."""
    if len(names) > MAX_DEVICES:
        raise InputError(too_many(names[MAX_DEVICES:]))


def too_many(refused: list[str]) -> str:
    shown = ", ".join(map(quote, refused[:3])) + ", ..." * (len(refused) > 3)
    return (
        f"a site may have {MAX_DEVICES:,} devices, so there is no room for {shown}; split the "
        "plant into several sites, or give its meter's power alone"
    )


def as_name(text: str) -> str:
    """The nearest name to any text. A long one keeps its end, where serial numbers differ."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return " ".join(printable.split())[-LONGEST_NAME:].strip() or "device"


def _is_name(name: str) -> bool:
    return 0 < len(name) <= LONGEST_NAME and name.isprintable() and name == name.strip()
