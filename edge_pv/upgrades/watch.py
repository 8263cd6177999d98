"""The capacity watch's state, in snapshots and in bundles."""

import math
from itertools import pairwise
from typing import Any

# Format 1 booked a dead or snowed-in array as a loss of capacity, to under this share.
_OFF = 0.1


def upgrade_watch(state: dict[str, Any]) -> dict[str, Any]:
    """Its fields in today's format. Format 3 only added a field that has a default."""
    version = state.pop("format", 1)
    if version == 1:
        state = _from_1_to_2(state)
    return _from_3_to_4(state) if version < 4 else state


def _from_3_to_4(old: dict[str, Any]) -> dict[str, Any]:
    """The standing capacity was kept for each day, and is now a list of its moves.

    The array's model has followed every one of them. A sensor's baseline has learned the planes'
    geometry by itself, so it goes on reading the plain light.
    """
    ledger, days = old["ledger"], old["levels"]["rows"]
    moves = [
        {"onset": day, "size": standing - before, "installed": standing - before}
        for (_, _, before, *_), (day, _, standing, *_) in pairwise(days)
        if standing != before
    ]
    record = [
        [day, level + standing, clearness, clear_yield]
        for day, level, standing, _, clearness, clear_yield in days
    ]
    return {name: old[name] for name in ("outage", "today", "kind")} | {
        "last_step": old["since"],
        "references": {name: _reference(**track) for name, track in old["tracks"].items()},
        "own": {"series": {"rows": old["own"]["history"]}},
        "record": {"rows": record},
        "changes": {
            "standing": ledger["changes"],
            "accepted": ledger["accepted"],
            "accepted_drift": ledger.get("accepted_level", 0.0),
            "moves": moves,
        },
        "shape": None,
        "changed_references": {},
    }


def _reference(history: Any, wander: float = 0, learned: float = 0, **kept: Any) -> dict[str, Any]:
    """`wander` is now worked out from the days, and `learned` counts from here."""
    has_learned = bool(kept["model"] or kept["waiting"])
    return kept | {"series": {"rows": history}, "uses_gain": not has_learned}


def _from_1_to_2(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1's levels were logs of K with the confirmed changes left in.

    Its track of the site's own power was of another kind, and gives way to the array model.
    """
    standing, accepted, since = old["standing"], old["accepted"], old["since"]
    # The log of the capacity before any loss that stands.
    whole = old["lost"][0] if old["lost"] else standing
    # Accepting a loss did not end it there, so that loss is left out here.
    whole = min(whole, accepted) if standing < accepted < whole else whole
    outage = None
    if standing - whole < math.log(_OFF):
        outage = {"cause": "off", "onset": since, "k": round(math.exp(standing - whole), 3)}
        standing = whole
    # What stands beside a loss, and then that loss, unless it has been accepted.
    sizes = [whole - accepted, standing - whole] if accepted != standing else []
    changes = [{"size": size, "onset": since, "confirmed": old["today"]} for size in sizes if size]

    raised, days = old["levels"]["raised"], []
    for day, level, cloud, learned in old["levels"]["rows"]:
        # Days before an expansion were kept as if it had been there.
        later = sum(size for end, size in raised if day < end)
        then = standing if day >= since else whole - later
        level = math.nan if outage and day >= since else level - later - then
        days.append([int(day), level, then, learned, cloud, math.nan])
    return {
        "tracks": {
            name: _track(track, standing, since, outage is not None)
            for name, track in old["tracks"].items()
            if name != "_envelope"
        },
        "own": {"history": []},
        "levels": {"rows": days},
        "ledger": {"standing": standing, "accepted": accepted, "changes": changes},
        "outage": outage,
        "since": since,
        "today": old["today"],
        "kind": old["kind"],
    }


def _track(old: dict[str, Any], standing: float, since: int, is_off: bool) -> dict[str, Any]:
    kept = {name: old[name] for name in ("name", "layer", "model", "waiting", "highs", "first_day")}
    history = [
        [int(day), level - standing, variance]
        for day, level, variance in old["history"]
        if day >= since and not is_off
    ]
    return kept | {"history": history, "offset": old["offset"] + standing * bool(old["model"])}
