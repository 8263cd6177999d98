"""Devices on a gateway: from a real broker to an event, the topics, the page and the export."""

import json
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest
from rig import FIRST, Rig, weather
from support import DAY, HOUR, NOON, SITE, START, cli, eventually, payloads, saved, simulate

from edge_pv import Station, read_history, replay
from edge_pv.demo.broker import free_port
from edge_pv.demo.simulation import scale_device, with_inverters
from edge_pv.engine import reports

PLANT = with_inverters(simulate(6, step_s=HOUR).only(["power_kw"]), 12)
FAILED = scale_device(PLANT, "inverter 4", NOON + 3 * DAY, 0)
AWKWARD = '<b>"west"\\'


def get(port, path):
    with closing(HTTPConnection("127.0.0.1", port, timeout=20)) as connection:
        connection.request("GET", path)
        return connection.getresponse().read().decode()


def test_twelve_inverters_go_from_their_topics_to_an_event_that_names_one(gateway, peer, key):
    port = free_port()
    top = f'trusted_keys = ["operator.pub"]\noutputs = ["home_assistant"]\n[web]\nport = {port}'
    mapping = 'topic = "pv/+"\npath = "w"\nunit = "W"\ntime_path = "t"\n'
    mapping += f"names = {{ sn4 = {json.dumps(AWKWARD)} }}"
    gateway.configure(top=top, site=f"step_min = 60\n[[sites.inputs]]\n{mapping}").start()
    for time, values in FAILED.rows():
        for at in range(1, 13):
            reading = {"t": time, "w": 1000 * values[f"power_kw.inverter {at}"]}
            peer.send(f"pv/sn{at}", json.dumps(reading))
    peer.forecast(FAILED.time[-1])

    event = peer.wait("events")
    assert (event["device"], event["cause"], event["device_k"]) == (AWKWARD, "dead", 0)
    assert event["standing_k"] == event["k"] == pytest.approx(11 / 12, abs=0.02)
    assert len(peer.all("edge-pv/roof/events")) == 1
    devices = peer.wait("devices", lambda message: message["devices"][0]["state"] == "dead")
    assert (devices["failing"], len(devices["devices"])) == ([AWKWARD], 12)
    peer.wait("homeassistant/device/edge_pv_roof/config", lambda m: "device" in m["components"])
    page = get(port, "/sites/roof")
    assert "&lt;b&gt;&quot;west" in page and AWKWARD not in page
    assert r'edge_pv_device_ok{site="roof",device="<b>\"west\"\\"} 0' in get(port, "/metrics")

    order = "capacity", "retire", "--site=roof", "--key", key, "--port", gateway.port, "--device"
    assert "no device is called" in cli(*order, "sn13", fails=True)
    assert "retired" in cli(*order, AWKWARD)
    peer.wait("devices", lambda message: not message["failing"])
    capacity = peer.wait("capacity", lambda message: not message["unacknowledged"])
    assert capacity["standing_k"] == 1


def test_live_equals_replay_with_devices_through_a_kill_and_so_does_the_export(gateway, peer):
    history = FAILED.only(FAILED.devices).before(NOON + 5 * DAY)
    history.columns["power_kw.inverter 7"][history.time > NOON + 4 * DAY] = np.nan
    gateway.configure(site="step_min = 60").spawn()
    peer.feed(history.before(NOON + 3.5 * DAY))
    gateway.barrier()
    gateway.kill()
    gateway.spawn()
    peer.send("telemetry", *payloads(history.select(history.time > NOON + 3 * DAY)))
    message = peer.forecast(history.time[-1])
    assert peer.wait("events")["device"] == "inverter 4"
    gateway.stop()

    cli("export", "--config", gateway.config, "--out", gateway.folder / "out.csv")
    exported = read_history(gateway.folder / "out.csv")
    assert exported.devices == history.devices
    live = [point["power_kw"] for point in message["points"]]
    for source in history, exported:
        forecasts = replay(Station(SITE, step_min=60), source.before(history.time[-1]))
        np.testing.assert_allclose(live, list(forecasts)[-1].power_kw, atol=1e-4)


def test_a_backfill_finds_a_device_that_is_dead_already(gateway, peer):
    gateway.configure(site="step_min = 60")
    history = FAILED.before(START + 5.5 * DAY)
    cli("backfill", saved(history, gateway.folder / "h.csv"), "--config", gateway.config)
    gateway.start()
    peer.feed(FAILED.select(FAILED.time > history.time[-1]))
    assert eventually(lambda: peer.wait("devices")["failing"]) == ["inverter 4"]
    assert peer.wait("array")["available_pct"] == pytest.approx(92, abs=2)


@pytest.mark.parametrize("accident", ["a year ahead", "a year behind", "another step"])
def test_a_dead_device_stays_known_through_an_accident(tmp_path, accident):
    own, near = weather(12)
    rig = Rig(
        tmp_path, scale_device(with_inverters(own, 4), "inverter 2", FIRST + 3 * DAY, 0), near
    )
    rig.live(6 * 24)
    if accident == "another step":
        rig.restart(step_min=30)
    else:
        rig.offset = 365 * DAY * (1 if accident == "a year ahead" else -1)
        rig.live(48)
        rig.offset = 0
    rig.live(60)
    assert [one.name for one in reports.devices(rig.station).failing] == ["inverter 2"]
    assert reports.reductions(rig.station)[0] == pytest.approx(0.75, abs=0.06)
    assert [name for name in rig.durable.outbox if "inverter" in name] == [
        "roof-loss-20260423-dead-inverter 2"
    ]
    rig.stop()
