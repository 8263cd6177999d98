"""Whether a bundle suits a site, judged by its manifest and by the site's own recent days."""

import math
from dataclasses import dataclass

from edge_pv.bundle.file import Bundle
from edge_pv.engine.station import Station
from edge_pv.engine.trial import try_models
from edge_pv.errors import InputError, quote
from edge_pv.series.glossary import DAY_S, HOUR_S
from edge_pv.series.site import Site

TRIAL_S = 3 * DAY_S
# Two sound models differ by less than this on a few days, whatever the weather.
_WORSE_RATIO, _WORSE_PU, _ENOUGH_S = 1.3, 0.02, 6 * HOUR_S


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
    if not facts.is_like(site):
        raise InputError(
            f"it is for another site ({facts.capacity_kw:g} kW, {quote(facts.timezone)}, "
            f"latitude {facts.latitude}); to use it here, train with --site-id {site_id}"
        )


def run_trial(station: Station, bundle: Bundle, rival: Bundle, since: float) -> Trial:
    """Replay the station's days from `since` on through both bundles."""
    (ours, theirs), seconds = try_models(station, (bundle.model, rival.model), since)
    return Trial(ours, theirs, seconds)
