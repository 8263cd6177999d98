"""What a station can tell about itself. Nothing here changes what it will forecast."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from edge_pv.array import losses, report
from edge_pv.array.clear_sky_index import DAYLIGHT, to_shares
from edge_pv.array.problems import WAKING_SUNLIGHT, find_problems
from edge_pv.array.state import CURTAILED
from edge_pv.capacity.event import DailyK, Event
from edge_pv.capacity.report import reference_problems
from edge_pv.devices.report import DeviceMap, device_map, device_problems
from edge_pv.engine.station import Station
from edge_pv.forecast import input_states
from edge_pv.forecast.energy import ScoredDay
from edge_pv.forecast.result import Baselines, Energy
from edge_pv.series.glossary import HOUR_S, POWER, Bools, Floats, Row
from edge_pv.series.place_check import place_problem
from edge_pv.series.schedule import PlannedSpan

# Its measurements.


def rows(station: Station) -> Iterator[Row]:
    """The closed intervals of the last four weeks."""
    window = station.recorder.window
    return window.rows(0, window.now if window.has_started else 0)


def open_means(station: Station) -> dict[str, float]:
    """The means of the open interval, so far."""
    return station.recorder.open_means()


def measured_kw(station: Station, count: int) -> Floats:
    """The power of the last `count` closed intervals; NaN if missing or set aside."""
    window = station.recorder.window
    return window.values(POWER)[window.now - count : window.now] * station.site.capacity_kw


def inputs(station: Station) -> dict[str, str]:
    """The state of each input, as in `Forecast.inputs`."""
    return input_states.input_states(station.array.window)


def silence(station: Station, name: str) -> int | None:
    """For how many intervals an input has had no new value; None if it has none at all."""
    return input_states.silence(station.recorder.window, name)


def set_aside(station: Station) -> dict[str, int]:
    """How many messages, readings and intervals were not used, by reason."""
    return station.recorder.counts


def schedule(station: Station) -> list[PlannedSpan]:
    """The spans that were last planned, of which some may be over."""
    return list(station.recorder.schedule.spans)


def problems(station: Station) -> list[str]:
    """Mistakes in the site's setup, as of this hour, and the parts that are relearning."""
    now = station.time or 0
    version = now // HOUR_S, station.recorder.buffer.past_version

    def in_setup() -> list[str]:
        found = place_problem(station.site), *find_problems(station.array.window)
        return [problem for problem in found if problem]

    relearning = station.restarts.problems(station.parts, now, station.zone)
    return [
        *station.report_memo.get(version, in_setup),
        *reference_problems(station.monitor.watch),
        *device_problems(station.device_watch, station.recorder.devices),
        *relearning,
    ]


# Its array.


def is_daylight(station: Station) -> bool:
    """Whether the sun stands high enough for any inverter to be awake."""
    window = station.recorder.window
    return window.has_started and bool(window.sky.sunlight[window.now] > WAKING_SUNLIGHT)


def has_learned_all_rows(station: Station) -> bool:
    """Whether its array models have been taught the stored rows from before the last weeks."""
    return station.array.has_learned_all_rows


def array(station: Station) -> report.ArrayReport:
    """The array's state, and what has been learned of it."""
    now = datetime.fromtimestamp(station.time or 0, station.zone)
    midnight = now.replace(hour=0, minute=0, second=0).timestamp()
    return report.describe(station.array.window, midnight)


def reductions(station: Station) -> tuple[float, float]:
    """The share of the array that is running, and its ceiling [pu], which may be infinite."""
    window = station.array.window
    return window.running_share, window.ceiling


def shade_map(station: Station) -> report.ShadeMap | None:
    return report.shade_map(station.array.window)


def recent_losses(station: Station) -> list[losses.Loss]:
    """The last four weeks' spans of snow, outages and limits."""
    return [] if station.time is None else losses.recent_losses(station.array.window)


def curtailed(station: Station, count: int) -> Bools:
    """In which of the last `count` closed intervals the inverter was held down."""
    window = station.array.window
    return window.states[window.now - count : window.now] == CURTAILED


def usual_kw(station: Station, count: int) -> Floats:
    """What a typical day gives in the last `count` closed intervals."""
    window = station.array.window
    envelope = window.envelope()
    typical = envelope.typical[window.now - count : window.now]
    return np.minimum(typical * (envelope.peak * station.site.capacity_kw), window.most_kw())


# Its forecasts.


def baselines(station: Station) -> Baselines | None:
    """What to hold the forecast against. None if the last daylight interval has no power."""
    window = station.array.window
    now, envelope = window.now, window.envelope()
    last_index = window.index(POWER, slice(now - 1, now))
    if np.isnan(last_index).any():
        return None
    clear, peak_kw = (
        envelope.clear[now : now + station.steps],
        envelope.peak * station.site.capacity_kw,
    )
    return Baselines(
        clear_kw=np.where(clear > DAYLIGHT, peak_kw * clear, 0),
        persistence_kw=peak_kw * to_shares(last_index, clear, envelope.usual_index),
    )


def needs_replay(station: Station) -> bool:
    """Whether a stage has lost what it had learned, and could be taught the stored rows."""
    return bool(station.restarts.awaiting_replay)


def scored_days(station: Station) -> list[ScoredDay]:
    """Up to 60 days' energy, beside what was forecast on the evening before."""
    return list(station.forecaster.energy.days)


def evening_forecasts(station: Station) -> dict[float, Energy]:
    """By the start of each of the last days: its energy, as forecast on the evening before."""
    return {evening.start: evening.energy for evening in station.forecaster.energy.evenings}


# Its capacity watch.


def watched_day(station: Station) -> int:
    """The last day that the watch has had [days since 1970]; 0 before any."""
    return station.monitor.last_day


def daily_k(station: Station) -> DailyK:
    """K on each usable day of about the last year."""
    return station.monitor.daily_k()


def device_count(station: Station) -> int:
    return len(station.recorder.devices.names)


def devices(station: Station) -> DeviceMap:
    return device_map(station.device_watch, station.recorder.devices)


def open_events(station: Station) -> list[Event]:
    """The events that nobody has acknowledged."""
    return list(station.monitor.unacknowledged)
