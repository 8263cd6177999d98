import json
import math
import os
import re
import shutil
import subprocess
from http.client import HTTPConnection

import matplotlib.image
import pytest
from rig import Rig, weather
from support import DAY, NOON, SITE, changed, eventually, scale_power, settled, simulate

from edge_pv.demo.broker import free_port
from edge_pv.engine import reports
from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.gateway.web import plots, site_page
from edge_pv.gateway.web.metrics import metrics
from edge_pv.series.sun import sun_direction

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture
def port():
    return free_port()


def get(port, path, method="GET"):
    connection = HTTPConnection("127.0.0.1", port, timeout=20)
    connection.request(method, path)
    response = connection.getresponse()
    return response.status, response.read().decode()


def test_one_sites_failure_leaves_the_others_metrics(tmp_path):
    rig = Rig(tmp_path, *weather(4))
    rig.live(12)
    broken, sound = (SiteView(rig.durable, True, [], 7, None) for _ in range(2))
    broken.id, broken.capacity = "broken", lambda: math.exp(1000)
    text = metrics([broken, sound])
    assert 'edge_pv_messages_total{site="roof"} 7' in text and "broken" not in text
    rig.stop()


def test_health_metrics_and_the_list(gateway, broker, peer, port):
    inputs = '[[sites.inputs]]\ntopic = "pv/+"\npath = "kw"\ntime_path = "t"\nmax_age_s = 1'
    gateway.configure(top=f"[web]\nport = {port}", sites=("roof", "barn"), site=inputs).start()
    assert "No forecast yet" in get(port, "/sites/roof")[1]
    forecast = peer.feed(simulate(1).before(NOON))
    eventually(
        lambda: get(port, "/healthz") == (200, '{"ok": true, "problems": [], "attention": []}')
    )
    lines = [line for line in get(port, "/metrics")[1].splitlines() if not line.startswith("#")]
    samples = dict(
        re.fullmatch(r'(\w+\{(?:\w+="[\w-]+",?)+\}) (\S+)', line).groups() for line in lines
    )
    watts = samples['edge_pv_forecast_power_watts{site="roof",minutes="15"}']
    assert float(watts) == pytest.approx(1000 * forecast["points"][0]["power_kw"], abs=0.01)
    assert re.findall('href="sites/(\\w+)"', get(port, "/")[1]) == ["roof", "barn"]
    assert [get(port, "/sites/../x")[0], get(port, "/", "POST")[0]] == [404, 501]

    peer.send("pv/<b>", {"t": NOON, "kw": 1})
    peer.send("pv/other", {"t": NOON + 60, "kw": 1})
    assert "pv/&lt;b&gt;" in eventually(
        lambda: "othing comes from" in (page := get(port, "/sites/roof")[1]) and page
    )
    broker.stop()
    eventually(
        lambda: (
            "no connection to the broker" in str(json.loads(get(port, "/healthz")[1])["problems"])
        )
    )
    assert get(port, "/healthz")[0] == 503
    broker.start()


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_page_in_a_browser_on_a_phone_and_in_the_dark(gateway, peer, port, tmp_path):
    history = scale_power(simulate(28, step_s=3600), NOON + 19.5 * DAY, 1.4).before(NOON + 27 * DAY)
    forecast = (
        gateway.configure(top=f"[web]\nport = {port}", site="step_min = 60")
        .start()
        .peer.feed(history)
    )
    quiet = (
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *["--no-sandbox"] * (os.geteuid() == 0),
    )
    shot = tmp_path / "page.png"
    options = f"--user-data-dir={tmp_path}/profile", f"--screenshot={shot}", "--dump-dom"
    phone = "--window-size=400,900", "--blink-settings=preferredColorScheme=0"
    command = CHROMIUM, *quiet, *options, *phone, f"http://127.0.0.1:{port}/"
    page = subprocess.run(command, capture_output=True, text=True, timeout=90, check=True).stdout
    for part in (
        "capacity changed",
        "expansion",
        "irradiance_wm2",
        forecast["bundle"],
        "Tomorrow's power",
        *(f'path class="{kind}"' for kind in ("band", "made", "evening said")),
    ):
        assert part in page
    assert not re.search("https?:|src=|<script|NaN|nan ", page)
    pixels = matplotlib.image.imread(shot)[..., :3]
    assert pixels.mean() < 0.25
    measured_line = (abs(pixels - [1, 0xB2 / 255, 0x4A / 255]).max(axis=-1) < 0.05).sum()
    assert measured_line > 50


def test_a_dead_site_comes_first_is_named_and_has_its_cost(gateway, peer, port):
    healthy = simulate(16, step_s=3600).before(NOON + 15 * DAY)
    gateway.configure(
        top=f"[web]\nport = {port}", sites=("barn", "roof"), site="step_min = 60\nneighbours = []"
    ).start()
    peer.feed(healthy, "barn")
    peer.feed(scale_power(healthy, NOON + 11.5 * DAY, 0))
    assert re.findall('href="sites/(\\w+)"', get(port, "/")[1]) == ["roof", "barn"]
    (named,) = json.loads(get(port, "/healthz")[1])["attention"]
    assert (named["site"], named["state"]) == ("roof", "off")
    cost = re.search(r"About (\d+)\xa0kWh in four weeks", get(port, "/sites/roof")[1])
    lost = healthy.columns["power_kw"][healthy.time >= NOON + 11.5 * DAY].sum()
    assert int(cost[1]) == pytest.approx(lost, rel=0.35)
    assert "None in the last four weeks" in get(port, "/sites/barn")[1]


def test_the_shade_map_shows_a_tree_where_it_stands():
    history = simulate(120, step_s=1800).only(["power_kw"])
    sun = sun_direction(history.time + 900, SITE.latitude, SITE.longitude)
    tree = (sun.east > 0.8) & (sun.up < 0.55)
    station, _ = settled(changed(history, power_kw=history.columns["power_kw"] * (1 - 0.7 * tree)))
    found = reports.shade_map(station)
    dark = found.loss > 0.3
    assert 70 < found.azimuth[dark].mean() < 115 and found.elevation[dark].mean() < 33
    assert {"shade0", "shade2", "unknown"} <= set(re.findall(r'class="(\w+)"', plots.shade(found)))


@pytest.mark.parametrize(
    ("tilt", "tracking", "words"),
    [
        (2, None, ("up", "2°")),
        (30, None, ("north, 350°", "30°")),
        (2, "single-axis", ("the sun, on single-axis trackers", "varies")),
    ],
)
def test_a_flat_plane_faces_up_and_a_tracker_the_sun(tilt, tracking, words):
    assert site_page._facing({"tilt": tilt, "azimuth": 350, "tracking": tracking}) == words
