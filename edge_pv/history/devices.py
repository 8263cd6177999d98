"""Which of a file's series are devices, and what they are called."""

from edge_pv.history.hints import Hints
from edge_pv.history.series import Series, named_series
from edge_pv.history.vocabulary import is_share, says
from edge_pv.series.device_names import as_name, check_count, check_name
from edge_pv.series.glossary import DEVICE_PREFIX


def stated_devices(series: list[Series]) -> dict[str, Series]:
    """Those of a history CSV, by their columns' names. Raises `InputError`."""
    found = {
        DEVICE_PREFIX + one.label[len(DEVICE_PREFIX) :]: one
        for one in series
        if one.label.lower().startswith(DEVICE_PREFIX)
    }
    check_count([check_name(column.removeprefix(DEVICE_PREFIX)) for column in found])
    return found


def choose_devices(series: list[Series], power: list[Series], hints: Hints) -> dict[str, Series]:
    """Those of an export, under names that are made from their headers. Raises `InputError`."""
    if hints.device_columns:
        chosen = named_series(series, hints.device_columns, "--device-column")
    else:
        # What is fed in and what is used add up to the power as well, but are no devices.
        is_flow = any(is_share(one.label) or says(one.label, "usage") for one in power)
        chosen = power if len(power) > 1 and not is_flow else []
    found: dict[str, Series] = {}
    for place, one in enumerate(chosen, 1):
        name = as_name(one.label.removeprefix(DEVICE_PREFIX))
        found[as_name(f"{name} {place}") if name in found else name] = one
    check_count(list(found))
    return {DEVICE_PREFIX + name: one for name, one in found.items()}
