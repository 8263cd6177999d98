import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from support import DAY, STEP

from edge_pv import InputError
from edge_pv.gateway.config.settings import OpenMeteoSettings
from edge_pv.gateway.inputs import open_meteo
from edge_pv.gateway.wire.messages import on_grid
from edge_pv.series.times import parse_time

NOW = int(parse_time("2026-06-01T12:00+02:00"))


class Service(BaseHTTPRequestHandler):
    """Each value is its label's quarter hour of the day, but for one null."""

    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        self.server.queries.append(query)
        midnight = NOW // DAY * DAY
        times = range(
            midnight - int(query["past_days"]) * DAY,
            midnight + int(query["forecast_days"]) * DAY,
            STEP,
        )
        values = [None if time == midnight + STEP else time % DAY / STEP / 2 for time in times]
        table = {"time": list(times)} | dict.fromkeys(query["minutely_15"].split(","), values)
        status, body = (
            self.server.replies.pop(0)
            if self.server.replies
            else (200, json.dumps({"minutely_15": table}))
        )
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Service) as made:
        made.queries, made.replies, made.url = (
            [],
            [],
            f"http://127.0.0.1:{made.server_port}/v1/forecast",
        )
        threading.Thread(target=made.serve_forever, args=(0.02,), daemon=True).start()
        yield made
        made.shutdown()


def test_radiation_is_the_mean_before_its_label(server):
    weather = dict(
        on_grid(open_meteo.fetch(OpenMeteoSettings(url=server.url), (47.4, 8.1), 0), STEP)
    )
    label = NOW % DAY / STEP / 2
    assert (weather[NOW]["nwp_ghi_wm2"], weather[NOW]["nwp_temp_air_c"]) == (
        label + 0.5,
        label + 0.25,
    )
    assert "nwp_ghi_wm2" not in weather[NOW // DAY * DAY]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (
            (400, '{"error": true, "reason": "The key s3cret is wrong"}'),
            "HTTP 400: 'The key … is wrong'",
        ),
        ((502, "<html>"), "HTTP 502"),
        ((200, "<html>"), "not a forecast"),
        (
            (
                200,
                json.dumps(
                    {
                        "minutely_15": {"time": [1]}
                        | {name: [None] for name in open_meteo._VARIABLES}
                    }
                ),
            ),
            "no radiation",
        ),
        ((200, '{"minutely_15": {"time": [1, 2], "shortwave_radiation": [1]}}'), "not a forecast"),
    ],
)
def test_errors_give_the_reason_and_never_the_key(server, reply, message):
    server.replies.append(reply)
    with pytest.raises(InputError, match=message):
        open_meteo.fetch(OpenMeteoSettings(url=server.url, api_key="s3cret"), (47.4, 8.1), 0)


def test_the_daemon_polls_through_an_error_and_uses_the_forecast(
    server, gateway, peer, monkeypatch
):
    monkeypatch.setattr(open_meteo, "_FIRST_RETRY_S", 0.05)
    server.replies.append((429, '{"error": true, "reason": "Too many"}'))
    gateway.configure(clock="wall", top=f'[open_meteo]\nurl = "{server.url}"').start(NOW)
    message = peer.wait("forecast", lambda m: m["inputs"].get("nwp_ghi_wm2") == "ok")
    assert message["points"][-1]["source"] == "weather_forecast"
    assert [(q["latitude"], q["timeformat"], q["past_days"]) for q in server.queries] == [
        ("47.4", "unixtime", "14")
    ] * 2


@pytest.mark.parametrize("places", [1, 100, 417, 2000, 4900])
def test_polling_keeps_within_the_free_limits(places):
    gap_s, every_s = open_meteo.pace(OpenMeteoSettings(every_min=15), places)
    assert 3600 / gap_s <= 5000 and places * (DAY // every_s + 1) <= 10_000
    assert (every_s == 900) == (places <= 100)
