"""Teaching the forecast's stages from stored rows, by replaying them through a second station.

That is far quicker than to wait for as many new days. It takes about as long as `replay` does.
"""

from collections.abc import Callable
from itertools import groupby

from edge_pv.engine.rebuild import Rows, rebuild
from edge_pv.engine.replaying import replay
from edge_pv.engine.station import Station
from edge_pv.forecast.neighbours import NeighbourCorrection
from edge_pv.history.table import History, from_rows, merge
from edge_pv.parts import copy_state
from edge_pv.series.glossary import DAY_S, NEIGHBOUR_PREFIX, POWER

# Two half-lives of online learning, which hold three quarters of its weight.
_DAYS_AFTER_BACKFILL = 120
# A running daemon has other work, so it replays one half-life. In a simulation, 28 days left the
# error 4.5% higher than an undisturbed station's, and this 0.7%.
_DAYS_AFTER_LOSS = 60


def replay_after_backfill(station: Station, rows: Rows) -> None:
    """Replay the last months' rows, and take what is learned if that has scored more days."""
    own_days = station.skill().days
    if own_days >= _DAYS_AFTER_BACKFILL:
        return
    second = _replayed(station, rows, _DAYS_AFTER_BACKFILL, progress=lambda: None)
    # A day more is no gain: live learning has also seen the weather forecasts at every age.
    if second is None or second.skill().days <= own_days + 1:
        return
    for learned, own in zip(second.forecaster.parts, station.forecaster.parts, strict=True):
        # Backfilled rows have no neighbours, so there is nothing more to learn about those.
        if not (isinstance(own, NeighbourCorrection) and own.learned):
            copy_state(learned, own)


def replay_for_reset_stages(station: Station, rows: Rows, progress: Callable[[], None]) -> None:
    """Replay the last two months' rows for the stages that have lost what they had learned."""
    lost, station.restarts.awaiting_replay = station.restarts.awaiting_replay, []
    if not lost or (second := _replayed(station, rows, _DAYS_AFTER_LOSS, progress)) is None:
        return
    for learned, own in zip(second.forecaster.parts, station.forecaster.parts, strict=True):
        if own.name in lost:
            copy_state(learned, own)


def _replayed(
    station: Station, rows: Rows, days: int, progress: Callable[[], None]
) -> Station | None:
    """A new station that has lived through the last `days`; None if they have no power."""
    if (now := station.time) is None:
        return None
    solar_days = station.recorder.window.days
    since = solar_days.start(now - days * DAY_S)
    by_day = groupby(rows(since, now), lambda row: solar_days.start(row[0]))
    history = merge([from_rows(()), *(_without_devices(from_rows(day)) for _, day in by_day)])
    if not len(history) or POWER not in history.columns:
        return None
    neighbours = {
        name.removeprefix(NEIGHBOUR_PREFIX): History(history.time, {POWER: power_kw})
        for name, power_kw in history.columns.items()
        if name.startswith(NEIGHBOUR_PREFIX)
    }
    step_min = station.step_s // 60
    second = Station(station.site, station.bundle, step_min=step_min, site_id=station.site_id)
    rebuild(second, rows, int(history.time[0]), relearn=True, progress=progress)
    for _ in replay(second, history, neighbours):
        progress()
    return second


def _without_devices(history: History) -> History:
    """Months of a large plant's devices would not fit in the daemon's memory."""
    return history.only(history.columns.keys() - history.devices)
