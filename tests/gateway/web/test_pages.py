import json
import os
import re
import shutil
import subprocess
from http.client import HTTPConnection

import matplotlib.image
import pytest
from support import DAY, NOON, eventually, scale_power, simulate

from edge_pv.demo.broker import free_port

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture
def port():
    return free_port()


def get(port, path, method="GET"):
    connection = HTTPConnection("127.0.0.1", port, timeout=20)
    connection.request(method, path)
    response = connection.getresponse()
    return response.status, response.read().decode()


def test_health_metrics_and_the_list(gateway, broker, peer, port):
    inputs = '[[sites.inputs]]\ntopic = "pv/+"\npath = "kw"\ntime_path = "t"\nmax_age_s = 1'
    gateway.configure(top=f"[web]\nport = {port}", sites=("roof", "barn"), site=inputs).start()
    assert "No forecast yet" in get(port, "/sites/roof")[1]
    forecast = peer.feed(simulate(1).before(NOON))
    eventually(lambda: get(port, "/healthz") == (200, '{"ok": true, "problems": []}'))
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
        lambda: "is a sum" in (page := get(port, "/sites/roof")[1]) and page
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
        'path class="band"',
    ):
        assert part in page
    assert not re.search("https?:|src=|<script|NaN|nan ", page)
    pixels = matplotlib.image.imread(shot)[..., :3]
    assert pixels.mean() < 0.25
    measured_line = (abs(pixels - [1, 0xB2 / 255, 0x4A / 255]).max(axis=-1) < 0.05).sum()
    assert measured_line > 50
