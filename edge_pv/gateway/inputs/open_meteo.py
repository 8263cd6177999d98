"""Polling Open-Meteo for weather forecasts, in a thread of its own."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from http.client import HTTPException
from queue import SimpleQueue
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

from edge_pv.errors import InputError, quote
from edge_pv.gateway.config.settings import OpenMeteoSettings, SiteSettings
from edge_pv.gateway.wire.messages import Span, parse_json, to_number
from edge_pv.series.glossary import DAY_S, HOUR_S, NWP_DIRECT, NWP_GHI, NWP_HUMIDITY
from edge_pv.series.times import format_span

log = logging.getLogger(__name__)

_STEP_S, _MAX_BYTES, _TIMEOUT_S, _FIRST_RETRY_S = 900, 2**20, 20, 60
# Each variable's name here, and how long before its label its quarter hour starts. Radiation is
# the mean over the preceding 15 minutes; the others are instants.
_VARIABLES = {
    "shortwave_radiation": (NWP_GHI, _STEP_S),
    "direct_radiation": (NWP_DIRECT, _STEP_S),
    "temperature_2m": ("nwp_temp_air_c", _STEP_S // 2),
    "relative_humidity_2m": (NWP_HUMIDITY, _STEP_S // 2),
}
# The first poll also gets the past, from which the forecast's own envelope is learned.
_FIRST_PAST_DAYS = 14
# Open-Meteo's limits are 600, 5,000 and 10,000. The rest is left for retries.
_CALLS_A_MINUTE, _FREE_AN_HOUR, _FREE_A_DAY = 300, 4800, 9800


def fetch(settings: OpenMeteoSettings, place: tuple[float, float], past_days: int) -> list[Span]:
    """Raises `InputError`, whose text never holds the URL, since that may hold a key."""
    latitude, longitude = place
    query = {
        "latitude": latitude,
        "longitude": longitude,
        "minutely_15": ",".join(_VARIABLES),
        "timeformat": "unixtime",
        "past_days": past_days,
        "forecast_days": 4,
    }
    if settings.api_key:
        query["apikey"] = settings.api_key.get_secret_value()
    url = f"{settings.url}{'&' if '?' in settings.url else '?'}{urlencode(query)}"
    try:
        with urlopen(url, timeout=_TIMEOUT_S) as response:
            table = parse_json(response.read(_MAX_BYTES))["minutely_15"]
        spans = [
            (int(label) - lead_s, int(label) - lead_s + _STEP_S, {name: number})
            for variable, (name, lead_s) in _VARIABLES.items()
            for label, value in zip(table["time"], table[variable], strict=True)
            if (number := to_number(value)) is not None
        ]
    except HTTPError as error:
        reason = _reason(error).replace(str(query.get("apikey", "\0")), "…")
        raise InputError(f"HTTP {error.code}: {quote(reason, 200)}") from None
    except OSError as error:
        raise InputError(str(getattr(error, "reason", error))) from None
    except (HTTPException, LookupError, TypeError, ValueError, OverflowError):
        raise InputError("its reply is not a forecast; check open_meteo.url") from None
    if not any(NWP_GHI in values for *_, values in spans):
        raise InputError("its reply has no radiation for this place; check the coordinates")
    return spans


def pace(settings: OpenMeteoSettings, places: int) -> tuple[float, float]:
    """The seconds between two calls, and between two rounds, that keep within the limits."""
    every_s = 60 * settings.every_min
    if settings.api_key:
        return 60 / _CALLS_A_MINUTE, every_s
    # Any 24 hours may hold one more round than fits into them.
    rounds = max(_FREE_A_DAY // places - 1, 1)
    return HOUR_S / _FREE_AN_HOUR, max(every_s, DAY_S / rounds)


def _reason(error: HTTPError) -> str:
    try:
        return str(parse_json(error.read(4096))["reason"])
    except (InputError, LookupError, TypeError, OSError, HTTPException):
        return str(error.reason)


class Poller:
    """Sites within about a kilometre share a request, and no finer position is sent."""

    def __init__(self, settings: OpenMeteoSettings, sites: Sequence[SiteSettings]) -> None:
        self._settings = settings
        self._places: dict[tuple[float, float], list[str]] = {}
        for site in sites:
            if site.latitude is not None and site.longitude is not None:
                place = round(site.latitude, 2), round(site.longitude, 2)
                self._places.setdefault(place, []).append(site.id)
        if not self._places:
            raise InputError("open_meteo: no site has a latitude and a longitude; add them")
        self._results: SimpleQueue[tuple[str, list[Span]]] = SimpleQueue()
        self._thread = threading.Thread(target=self._poll, daemon=True)

    def collect(self) -> Iterator[tuple[str, list[Span]]]:
        """Each site's forecasts that have arrived. The first call starts the polling."""
        if self._thread.ident is None:
            self._thread.start()
        while not self._results.empty():
            yield self._results.get()

    def _poll(self) -> None:
        gap_s, every_s = pace(self._settings, len(self._places))
        if every_s > 60 * self._settings.every_min:
            log.warning(
                "to keep within Open-Meteo's limits, each place is polled every %s",
                format_span(round(every_s / 60) * 60),
            )
        due, fetched = dict.fromkeys(self._places, -math.inf), set()
        retry_s: float = _FIRST_RETRY_S
        while True:
            place = min(due, key=due.__getitem__)
            time.sleep(max(due[place] - time.monotonic(), 0))
            try:
                spans = fetch(self._settings, place, 0 if place in fetched else _FIRST_PAST_DAYS)
            except InputError as error:
                log.warning("no weather forecast from Open-Meteo (%s); trying again later", error)
                time.sleep(retry_s)
                due[place], retry_s = time.monotonic(), min(2 * retry_s, every_s)
                continue
            fetched.add(place)
            due[place], retry_s = time.monotonic() + every_s, _FIRST_RETRY_S
            for site in self._places[place]:
                self._results.put((site, spans))
            time.sleep(gap_s)
