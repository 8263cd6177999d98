"""What the watch says of a site between events: its state, its daily K, and its references."""

import math

import numpy as np

from edge_pv.capacity.day import SENSOR
from edge_pv.capacity.event import NORMAL, DailyK, Standing
from edge_pv.capacity.soiling import dirt
from edge_pv.capacity.watch import Watch
from edge_pv.series.glossary import Floats

# Less dirt than this [log] cannot be told from the season.
_LEAST_DIRT = 0.05
# A day's K is reported as a million at most. Only a mistaken unit comes near that.
_MOST_LOG_K = math.log(1e6)
# For how long a reference that has changed is named among the problems.
_NAMED_FOR_DAYS = 30


def standing(watch: Watch) -> Standing:
    total, k, trend = watch.changes.total(), last_k(watch), watch.record.trend(watch.today)
    state = "expanded" if total > NORMAL else "reduced" if total < -NORMAL else "normal"
    dirt_log = dirt(watch.evidence()) if watch.kind else 0.0
    return Standing(
        state="reduced" if watch.outage else state if watch.kind or total else "learning",
        k=None if math.isnan(k) else round(k, 3),
        standing_k=watch.standing_k,
        trend_pct_per_month=None if trend is None else round(100 * math.expm1(trend / 12), 1),
        reference=watch.kind,
        confidence=watch.confidence if watch.kind else None,
        cause=watch.outage.cause if watch.outage else None,
        dirt_pct=round(-100 * math.expm1(-dirt_log)) if dirt_log >= _LEAST_DIRT else None,
        waiting_for=None if watch.kind else _waiting_for(watch),
    )


def daily_k(watch: Watch) -> DailyK:
    """With the days in the watch's own count."""
    rows = watch.record.known()
    return DailyK(rows["day"].astype(float), _over_accepted(watch, rows["log_k"]))


def last_k(watch: Watch) -> float:
    """The last day's K; NaN if it was screened out."""
    return float(next(iter(_over_accepted(watch, watch.record.rows["log_k"][-1:])), math.nan))


def reference_problems(watch: Watch) -> list[str]:
    """The references that have lately changed while the site has not. Each says what to do."""
    problems = []
    for name, change in watch.changed_references.items():
        if name not in watch.references or watch.today - change.found >= _NAMED_FOR_DAYS:
            continue
        amount = f"{abs(change.factor - 1):.0%} {'more' if change.factor > 1 else 'less'}"
        amount = amount if change.factor < 2 else f"{change.factor:.3g} times as much"
        since = f"for {watch.today + 1 - change.onset} days, while the array has not changed"
        if name != SENSOR:
            problems.append(
                f"the neighbour {name} has changed: it has given {amount} {since}; the capacity "
                "watch allows for that, but check that station, and the unit of its power"
            )
        elif change.factor < 1:
            problems.append(
                f"the light sensor needs cleaning: it has read {amount} {since}; if it is clean, "
                "check its mounting, and whether anything shades it"
            )
        else:
            problems.append(
                f"the light sensor has read {amount} {since}; unless it was cleaned or replaced, "
                "check its mounting and its unit"
            )
    return problems


def _over_accepted(watch: Watch, log_k: Floats) -> Floats:
    accepted = watch.changes.accepted + watch.changes.accepted_drift
    return np.exp(np.minimum(log_k.astype(float) - accepted, _MOST_LOG_K))


def _waiting_for(watch: Watch) -> str:
    own = "a clear day, then three weeks, then another clear day"
    if not watch.today:
        return "a first whole day with power"
    if not watch.references:
        return f"{own}; a neighbour or a light sensor would take two weeks"
    days, name = min((one.days_to_go(watch.today), one.name) for one in watch.references.values())
    name = "the light sensor" if name == SENSOR else name
    return f"{days} more day{'s' * (days != 1)} on which the power follows {name}; or {own}"
