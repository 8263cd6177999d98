"""What a station takes from a bundle besides its model: a capacity baseline and an array model."""

from edge_pv.array.tracker import ArrayTracker
from edge_pv.bundle.file import Bundle
from edge_pv.capacity.monitor import Monitor
from edge_pv.capacity.site_step import HOLD_DAYS
from edge_pv.capacity.state import load_watch
from edge_pv.series.glossary import DAY_S, POWER


def adopt_from_bundle(
    bundle: Bundle, site_id: str | None, array: ArrayTracker, monitor: Monitor
) -> None:
    """Take them if they are this very site's, and the station has nothing better.

    A site's own baseline always stays, since retraining could otherwise make an alarm vanish.
    """
    facts, window = bundle.manifest.site, array.recorder.window
    if facts is None or not facts.describes(window.site, site_id):
        return
    if bundle.baseline and not monitor.has_baseline:
        monitor.take_baseline(load_watch(bundle.baseline))
    if facts.is_like(window.site) and (model := bundle.array_model()):
        # Training has already followed the changes that it had the time to confirm.
        known_until = model.archive.until - HOLD_DAYS * DAY_S
        for onset, factor in monitor.resizes(window.days):
            if onset > known_until:
                model = model.rescaled(factor, onset)
        array.adopt({POWER: model})
