"""From a local clock's readings to UTC, across daylight-saving changes."""

from datetime import UTC, datetime, tzinfo

import numpy as np

from edge_pv.series.glossary import Floats

# Every zone changes its offset at a multiple of this.
_BUCKET_S = 900


def to_utc(clock: Floats, zone: tzinfo) -> Floats:
    """`clock` is in the file's order. A reading in the skipped hour gives NaN."""
    buckets, rows = np.unique(clock // _BUCKET_S, return_inverse=True)
    moments = [datetime.fromtimestamp(b * _BUCKET_S, UTC).replace(tzinfo=zone) for b in buckets]
    early, late = (
        buckets * _BUCKET_S - [moment.replace(fold=fold).timestamp() for moment in moments]
        for fold in (0, 1)
    )
    early, late = early[rows], late[rows]
    time = np.where(early < late, np.nan, clock - early)
    rising = (np.diff(clock) >= 0).mean() if len(clock) > 1 else 1
    seen, latest = set(), -np.inf
    # In the repeated hour, a reading is the second one if the clock has gone back before it.
    for row in np.flatnonzero(early > late)[:: -1 if rising < 0.5 else 1]:
        if clock[row] in seen or (clock[row] < latest and abs(rising - 0.5) > 0.45):
            time[row] = clock[row] - late[row]
        seen.add(clock[row])
        latest = max(latest, clock[row])
    return time


def misfits(time: Floats) -> int:
    """How many rows were lost to the skipped hour, or landed on another row."""
    return len(time) - len(np.unique(time[~np.isnan(time)]))
