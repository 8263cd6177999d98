"""Giving a site the history that it had before the daemon ran."""

import time

from edge_pv.engine.replaying import relive
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.wire.messages import clock_is_set
from edge_pv.history.checks import check_history
from edge_pv.history.playback import play
from edge_pv.history.table import History
from edge_pv.series.timeline import Timeline


def backfill(durable: DurableStation, history: History) -> int:
    """Store the intervals that the site lacks, and learn from them. Returns how many they are."""
    check_history(history, durable.site)
    store, now = durable.store, time.time()
    if clock_is_set(now):
        history = history.before(now - durable.step_s)
    before = len(store.history(durable.id))
    timeline = Timeline(durable.site, durable.step_s // 60)
    timeline.on_close = lambda *row: store.add_interval(durable.id, row, replace=False)
    for moment in play(history, timeline):
        timeline.advance(moment)
    stored, old, station = store.history(durable.id), durable.station, durable.new_station()
    if len(stored) == before:
        return 0
    relive(station, stored, old)
    durable.adopt(station)
    durable.save()
    return len(stored) - before
