"""Giving a site the history that it had before the daemon ran."""

import time

from edge_pv.gateway.messages import clock_is_set
from edge_pv.gateway.worker import Worker
from edge_pv.history.checks import check_history
from edge_pv.history.playback import play
from edge_pv.history.table import History
from edge_pv.replaying import replay
from edge_pv.series.glossary import DAY_S
from edge_pv.series.timeline import Timeline

# Online learning has all but forgotten what is older.
_LEARNED_S = 120 * DAY_S


def backfill(worker: Worker, history: History) -> int:
    """Store the intervals that the site lacks, and learn from them. Returns how many they are."""
    check_history(history, worker.site)
    store, now = worker.store, time.time()
    if clock_is_set(now):
        history = history.before(now - worker.step_s)
    before = len(store.history(worker.id))
    timeline = Timeline(worker.site, worker.step_s // 60)
    timeline.on_close = lambda *row: store.add_interval(worker.id, row, replace=False)
    for moment in play(history, timeline):
        timeline.advance(moment)
    stored, old, station = store.history(worker.id), worker.station, worker.new_station()
    if len(stored) == before:
        return 0
    for _ in replay(station, stored.select(stored.time >= stored.time[-1] - _LEARNED_S)):
        pass
    # Past changes are for an audit to find, and a baseline that the site has must stand.
    station.take_events()
    station.monitor.unacknowledged = []
    station.monitor.watch.accept()
    if old.monitor.watch.kind is not None:
        station.monitor = old.monitor
    if old.timeline.open_interval is not None:
        station.timeline.advance(old.timeline.open_interval * worker.step_s)
        station.timeline.take_open_readings(old.timeline)
    worker.adopt(station)
    worker.save()
    return len(stored) - before
