"""Whether any inverter is held down, from all of a site's mappings for `throttled`."""

from collections import defaultdict
from collections.abc import Iterable

from edge_pv.gateway.inputs.sources import Device, Source


def throttled(sources: Iterable[Source], time: float) -> float | None:
    """The mappings of a `group` must all hold; any one group or other mapping is enough.

    None if none of them is known.
    """
    groups: dict[object, list[dict[object, float]]] = defaultdict(list)
    for at, source in enumerate(sources):
        groups[source.mapping.group or at].append(_conditions(source, time))
    flags = []
    for members in groups.values():
        # A mapping with one device, such as the site's meter, speaks for every inverter.
        for name in max(members, key=len):
            told = [next(iter(one.values())) if len(one) == 1 else one.get(name) for one in members]
            if len(known := [flag for flag in told if flag is not None]) == len(told):
                flags.append(min(known))
    return max(flags, default=None)


def _conditions(source: Source, time: float) -> dict[object, float]:
    """By device, as its topic's wildcards and its own name tell them apart."""
    return {
        (device.wild, key.rpartition(" ")[2]): _holds(source, device, value, time)
        for key, device in source.devices.items()
        if (value := source.value_at(device, time)) is not None
    }


def _holds(source: Source, device: Device, value: float, time: float) -> float:
    # A limit that never moves is part of the array, which the array model learns as clipping.
    after_s = source.mapping.permanent_after_s
    return 0.0 if after_s and time - device.changed_at > after_s else source.mapping.holds(value)
