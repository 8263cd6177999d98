"""What the devices' news mean for the site as a whole, and the events that tell of both."""

import math
from collections.abc import Container, Mapping

import numpy as np

from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity.event import Z_90, Event, with_added_kw
from edge_pv.capacity.monitor import Monitor
from edge_pv.devices.device import DEAD, Device, News
from edge_pv.series.device_shares import running_share
from edge_pv.series.device_table import DeviceTable
from edge_pv.series.glossary import DAY_S, POWER
from edge_pv.series.solar_day import day_number

# A dead device's share of the plant moves with the season. The site follows from this much on.
_DRIFT = 0.02


def standing_share(devices: Mapping[str, Device], table: DeviceTable) -> float:
    """The share of the plant that the reported faults leave."""
    if not table.usual:
        return 1.0
    is_dead = [name in devices and devices[name].fault == DEAD for name in table.names]
    return float(running_share(table.plant, np.array(is_dead)[:, None], table.meter).item())


def share_of(names: Container[str], table: DeviceTable) -> float:
    """The share of the plant that some devices give, with their lasting losses."""
    plant, chosen = table.plant, [name in names for name in table.names]
    return float((plant.shares * plant.health)[chosen].sum()) / max(table.meter.gain, 1)


def report(
    news: list[News],
    devices: Mapping[str, Device],
    array: ArrayTracker,
    monitor: Monitor,
    start: int,
) -> list[Event]:
    """Tell the capacity watch what the day that begins at `start` has changed. Returns its events.

    An event's `k` is the site's change on that day, through all of its devices together.
    """
    table, watch, today = array.recorder.devices, monitor.watch, day_number(start)
    before, size_kw = watch.changes.total(), array.window.fit(POWER).layout.nameplate
    news = [_with_added_share(one, table) for one in news]
    if added := [one for one in news if one.added_share]:
        factor = 1 + sum(one.added_share for one in added)
        monitor.follow_expansion(array, min(one.onset for one in added), factor)
    share = standing_share(devices, table)
    if news or abs(math.log(share) - watch.changes.log_device_share) > _DRIFT:
        monitor.follow_devices(array, min((one.onset for one in news), default=today), share)

    events, log_k = [], watch.changes.total() - before
    for one in news:
        error = one.error * share_of({one.device}, table) if one.error else 0.0
        k, low, high = (round(math.exp(log_k + z * error), 3) for z in (0, -Z_90, Z_90))
        evidence = {"reason": one.reason, "days": today + 1 - one.onset, "k_by_reference": {}}
        event = Event(
            kind=one.kind,
            onset=start + (one.onset - today) * DAY_S,
            detected=start + DAY_S,
            k=k,
            k_low=low,
            k_high=high,
            standing_k=watch.standing_k,
            # Siblings are called neighbours, so that consumers see no new value here.
            reference="neighbours",
            confidence="medium" if len(one.siblings) == 1 else "high",
            evidence=evidence | {"siblings": list(one.siblings)},
            cause=one.cause,
            device=one.device,
            device_k=round(one.device_k, 3),
        )
        is_added = one.kind == "expansion"
        events.append(with_added_kw(event, one.added_share * size_kw, 0) if is_added else event)
    monitor.keep_open(events)
    return events


def accept(
    left: float, devices: Mapping[str, Device], array: ArrayTracker, monitor: Monitor
) -> None:
    """Devices have been retired, or their losses taken as normal. `left` of the old plant runs."""
    table, window = array.recorder.devices, array.window
    # Today's running share is worked out again, for the smaller plant.
    midnight = window.time_at(window.today) // window.step_s
    table.settled_until = min(table.settled_until, midnight - 1)
    monitor.accept_smaller_plant(array, left, standing_share(devices, table))


def _with_added_share(news: News, table: DeviceTable) -> News:
    """For a device that has grown. Its share of the plant holds that growth already."""
    if news.kind != "expansion" or news.added_share:
        return news
    added = share_of({news.device}, table) * (1 - 1 / news.device_k)
    return news._replace(added_share=added / (1 - added))
