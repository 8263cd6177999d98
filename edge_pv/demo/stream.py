"""Streaming a history through the real daemon, as its inverter would have."""

import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from edge_pv.bundle.file import Bundle
from edge_pv.demo.broker import HOST, child, embedded_broker, free_port
from edge_pv.errors import InputError
from edge_pv.gateway.config.settings import load_settings
from edge_pv.gateway.config.toml_text import site_keys, toml_lines
from edge_pv.gateway.state.backfill import backfill
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.state.store import Store
from edge_pv.gateway.updates.remote import Remote
from edge_pv.gateway.wire.schedule import MAX_SPANS
from edge_pv.gateway.wire.topics import ONLINE, topic
from edge_pv.history.playback import play
from edge_pv.history.table import History
from edge_pv.series.schedule import PlannedSpan
from edge_pv.series.site import Site
from edge_pv.series.times import parse_time

_SITE = "demo"


class Installation:
    """The station's side of the broker. It is a listener for `play`."""

    def __init__(self, remote: Remote, step_s: int, broker: str, page: str, log: Path) -> None:
        self._remote, self._log, self.step_s = remote, log, step_s
        self.broker, self.page = broker, page
        self.events: list[dict[str, Any]] = []
        self._weather: list[dict[str, float]] = []
        self._spans: list[PlannedSpan] = []
        self._sent_spans: list[PlannedSpan] = []

    def observe(self, time: float, values: Mapping[str, float]) -> None:
        self._send("telemetry", {"time": time, **values})

    def expect(self, start: float, values: Mapping[str, float]) -> None:
        if values:
            self._weather.append({"start": start, "end": start + self.step_s, **values})

    def plan(self, spans: Iterable[PlannedSpan]) -> None:
        self._spans = sorted(spans, key=lambda span: span.start)

    def stream(self, history: History) -> Iterator[dict[str, Any]]:
        """The payload of each forecast that the daemon publishes."""
        for moment in play(history, self):
            if self._weather:
                self._send("weather_forecast", {"points": self._weather})
                self._weather = []
            self._send_schedule(moment - self.step_s)
            self.observe(moment, {})
            while parse_time((forecast := json.loads(self.wait("forecast")))["issued"]) < moment:
                pass
            yield forecast

    def wait(self, name: str) -> bytes:
        while message := self._remote.receive(time.monotonic() + 60):
            if message.topic == topic(_SITE, "events"):
                self.events.append(json.loads(message.payload))
            elif message.topic == topic(_SITE, name):
                return message.payload
        raise InputError(
            f"the daemon has stopped answering; its log ends:\n{self._log.read_text()[-800:]}"
        )

    def _send_schedule(self, since: int) -> None:
        """A history may have more spans than a message can, so it holds the nearest."""
        self._spans = [span for span in self._spans if span.end > since]
        if (nearest := self._spans[:MAX_SPANS]) != self._sent_spans:
            self._send("schedule", {"spans": [asdict(span) for span in nearest]})
            self._sent_spans = nearest

    def _send(self, name: str, message: object) -> None:
        self._remote.publish(topic(_SITE, name), json.dumps(message).encode())


@contextmanager
def installation(
    site: Site, bundle: Bundle, past: History, step_min: int
) -> Iterator[Installation]:
    """A broker and a daemon that has lived through `past`. Nothing of them outlasts the block."""
    with TemporaryDirectory(prefix="edge-pv-") as name, embedded_broker() as port:
        config, log, web = Path(name, "edge-pv.toml"), Path(name, "log"), free_port()
        bundle.save(Path(name, "demo.epv"))
        facts = {"id": _SITE, "bundle": "demo.epv", "step_min": step_min} | site_keys(site)
        config.write_text(
            f'state_dir = "state"\nclock = "data"\n[mqtt]\nhost = "{HOST}"\nport = {port}\n'
            f"[web]\nport = {web}\n[[sites]]\n" + toml_lines(facts)
        )
        # These would point the demo at a real installation's broker or state.
        for variable in [key for key in os.environ if key.upper().startswith("EDGE_PV_")]:
            del os.environ[variable]
        settings = load_settings(config)
        if len(past):
            with closing(Store(settings.state_dir, settings.retention_days)) as store:
                backfill(DurableStation(settings.sites[0], bundle, store), past)
        filters = [topic(_SITE, part) for part in ("status", "forecast", "events")]
        with (
            Remote(settings.mqtt, filters) as remote,
            log.open("wb") as errors,
            child("edge_pv", "run", "--config", config, stderr=errors),
        ):
            made = Installation(
                remote, 60 * step_min, f"{HOST}:{port}", f"http://{HOST}:{web}/", log
            )
            while made.wait("status") != ONLINE:
                pass
            yield made
