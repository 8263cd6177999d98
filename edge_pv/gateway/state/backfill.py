"""Giving a site the history that it had before the daemon ran."""

import time

from edge_pv.engine.stage_replay import replay_after_backfill
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.state.rows import StoredRows
from edge_pv.gateway.wire.messages import clock_is_set
from edge_pv.history.checks import check_history
from edge_pv.history.playback import play
from edge_pv.history.table import History
from edge_pv.series.glossary import LISTENING
from edge_pv.series.recorder import Recorder


def backfill(durable: DurableStation, history: History) -> int:
    """Store the intervals that the site lacks, and learn from them. Returns how many they are."""
    check_history(history, durable.site)
    if clock_is_set(now := time.time()):
        history = history.before(now - durable.step_s)
    recorder, filler = Recorder(durable.site, durable.step_s // 60), _Filler(durable.rows)
    recorder.listener = filler
    for moment in play(history, recorder):
        recorder.advance(moment)
    if not filler.count:
        return 0

    station = durable.station
    had_baseline = station.capacity().reference is not None
    durable.rebuild(max(durable.time or 0, filler.last_start + durable.step_s), relearn=True)
    # Changes in the past are for an audit to find.
    if not had_baseline:
        station.accept_capacity(devices_too=False)
    replay_after_backfill(station, durable.rows.between)
    durable.save()
    return filler.count


class _Filler:
    """Stores the rows that have no measurement yet, and counts them."""

    def __init__(self, rows: StoredRows) -> None:
        self._rows, self.count, self.last_start = rows, 0, 0

    def row_closed(self, start: int, values: dict[str, float]) -> None:
        # The gateway was not running then, and a gap in a file says nothing about the array.
        values.pop(LISTENING, None)
        self.row_amended(start, values)

    def row_amended(self, start: int, values: dict[str, float]) -> None:
        if self._rows.fill(start, values):
            self.count, self.last_start = self.count + 1, max(self.last_start, start)
