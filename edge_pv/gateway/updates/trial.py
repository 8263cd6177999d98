"""Whether a bundle suits a site, judged by its manifest and by the site's own recent days."""

import math
from dataclasses import dataclass

import numpy as np

from edge_pv.bundle.file import Bundle
from edge_pv.engine.station import Station
from edge_pv.errors import InputError, quote
from edge_pv.forecast.features import HORIZONS, extract
from edge_pv.history.playback import play
from edge_pv.history.table import from_rows
from edge_pv.series.envelope import DAYLIGHT, MAX_INDEX, to_shares
from edge_pv.series.glossary import DAY_S, HOUR_S, POWER
from edge_pv.series.places import distance_km
from edge_pv.series.site import Site
from edge_pv.series.timeline import Timeline

TRIAL_S = 3 * DAY_S
# Two sound models differ by less than this on a few days, whatever the weather.
_WORSE_RATIO, _WORSE_PU, _ENOUGH_S = 1.3, 0.02, 6 * HOUR_S
_SAME_PLACE_KM, _SAME_CAPACITY = 5, 1.5


@dataclass(frozen=True)
class Trial:
    """Daylight RMSE [pu] of two bundles, before online learning, over `seconds` of outcomes."""

    rmse: float
    rival_rmse: float
    seconds: float

    @property
    def clearly_worse(self) -> bool:
        limit = max(_WORSE_RATIO * self.rival_rmse, self.rival_rmse + _WORSE_PU)
        return math.isnan(self.rmse) or (self.seconds >= _ENOUGH_S and self.rmse > limit)

    def __str__(self) -> str:
        if not self.seconds:
            return "no recent daylight to score"
        return f"RMSE {self.rmse:.1%} of capacity on recent days, against {self.rival_rmse:.1%}"


def check_site(bundle: Bundle, site_id: str, site: Site) -> None:
    """Raises `InputError` if the bundle was trained for another site."""
    if (facts := bundle.manifest.site) is None or facts.id == site_id:
        return
    if facts.id is not None:
        raise InputError(f"it is for the site {quote(facts.id)}; train with --site-id {site_id}")
    ratio = facts.capacity_kw / site.capacity_kw
    far = distance_km(facts, site) > _SAME_PLACE_KM
    if far or facts.timezone != site.timezone or not 1 / _SAME_CAPACITY <= ratio <= _SAME_CAPACITY:
        raise InputError(
            f"it is for another site ({facts.capacity_kw:g} kW, {quote(facts.timezone)}, "
            f"latitude {facts.latitude}); to use it here, train with --site-id {site_id}"
        )


def run_trial(station: Station, bundle: Bundle, rival: Bundle, since: float) -> Trial:
    """Replay the station's days from `since` on through both bundles."""
    timeline, starts, guesses = Timeline(station.site, station.step_s // 60), [], []
    for time in play(from_rows(station.intervals()), timeline):
        timeline.advance(time)
        if time < since or (envelope := timeline.envelope(POWER)).clear[timeline.now] <= DAYLIGHT:
            continue
        models = bundle.model, rival.model
        index = [m.predict(extract(timeline, m.inputs, m.sensors)) for m in models]
        if not np.isfinite(index[0]).all():
            return Trial(math.nan, math.nan, 0)
        clear = envelope.clear[timeline.now : timeline.now + HORIZONS]
        power = to_shares(np.clip(index, 0, MAX_INDEX), clear, envelope.usual_index) * envelope.peak
        starts.append(time // timeline.step_s)
        guesses.append(np.where(clear > DAYLIGHT, power, np.nan))
    if not starts:
        return Trial(0, 0, 0)
    actual = timeline.values(POWER)[
        np.add.outer(starts, np.arange(HORIZONS)) - timeline.record.first
    ]
    squares = (np.array(guesses) - actual[:, None]) ** 2
    counts = (~np.isnan(squares)).sum(axis=(0, 2))
    ours, theirs = np.sqrt(np.nansum(squares, axis=(0, 2)) / np.maximum(counts, 1)).tolist()
    return Trial(ours, theirs, int((~np.isnan(squares[:, 0, 0])).sum()) * timeline.step_s)
