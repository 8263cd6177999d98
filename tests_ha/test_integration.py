import asyncio
import json
import logging
from datetime import datetime, timedelta

import pytest
from homeassistant.components import mqtt
from homeassistant.helpers import issue_registry
from homeassistant.util import dt as dt_util

TOPIC = "edge-pv/roof/forecast"


async def eventually(holds):
    async with asyncio.timeout(60):
        while not (result := holds()):
            await asyncio.sleep(0.05)
    return result


async def add(home, site="roof"):
    flow = await home.config_entries.flow.async_init("edge_pv", context={"source": "user"})
    return await home.config_entries.flow.async_configure(flow["flow_id"], {"site": site})


async def dashboard(home, hass_ws_client, entry):
    """The forecast line, as the Energy dashboard's page asks for it."""
    client = await hass_ws_client(home)
    solar = {
        "type": "solar",
        "stat_energy_from": "sensor.pv",
        "config_entry_solar_forecast": [entry.entry_id],
    }
    for request in (
        {"type": "energy/save_prefs", "energy_sources": [solar]},
        {"type": "energy/solar_forecast"},
    ):
        await client.send_json_auto_id(request)
        reply = await client.receive_json()
        assert reply["success"], reply
    return reply["result"][entry.entry_id]["wh_hours"]


def message(start, *power_kw):
    edges = [(start + timedelta(minutes=30 * at)).isoformat() for at in range(len(power_kw) + 1)]
    points = zip(edges, edges[1:], power_kw, strict=False)
    return json.dumps({"points": [{"start": a, "end": b, "power_kw": kw} for a, b, kw in points]})


async def test_a_gateway_is_found_and_its_forecast_reaches_the_dashboard(
    gateway, home, hass_ws_client
):
    heard = []
    await mqtt.async_subscribe(home, TOPIC, heard.append)
    (flow,) = await eventually(
        lambda: home.config_entries.flow.async_progress_by_handler("edge_pv")
    )
    entry = (await home.config_entries.flow.async_configure(flow["flow_id"], {}))["result"]
    await eventually(lambda: heard and entry.runtime_data.wh)

    hours, forecast = await dashboard(home, hass_ws_client, entry), json.loads(heard[-1].payload)
    tomorrow = datetime.fromisoformat(forecast["issued"]).date() + timedelta(1)
    wh = [wh for hour, wh in hours.items() if hour.startswith(str(tomorrow))]
    assert all(hour.endswith(":00:00+05:30") for hour in hours) and len(wh) == 24
    assert sum(wh) / 1000 == pytest.approx(forecast["energy_kwh"]["tomorrow"], rel=1e-3)
    assert sum(wh) > 10_000


async def test_the_array_and_the_bands_are_entities(gateway, home, caplog):
    async def state(name):
        def known():
            found = home.states.get(f"sensor.edge_pv_roof_{name}")
            return found and found.state not in ("unknown", "unavailable") and found.state

        return await eventually(known)

    low, middle, high = [
        float(await state(f"energy_tomorrow{end}")) for end in ("_p10", "", "_p90")
    ]
    assert 0 < low < middle < high
    assert (await state("array"), float(await state("energy_today")) > 10) == ("normal", True)
    assert not [r for r in caplog.records if r.levelno >= logging.WARNING and "mqtt" in r.name]
    assert not [key for key in issue_registry.async_get(home).issues if key[0] == "mqtt"]


async def test_the_past_outlasts_newer_forecasts_junk_and_a_reload(home, hass_ws_client):
    entry, hour = (
        (await add(home))["result"],
        dt_util.now().replace(minute=0, second=0, microsecond=0),
    )
    await mqtt.async_publish(home, TOPIC, message(hour, 1, 2, 3, 4), retain=True)
    await eventually(lambda: entry.runtime_data.wh)
    for payload in (
        "",
        "[]",
        '{"points": [{}]}',
        message(hour, 9, "nan"),
        message(hour + timedelta(hours=1), 5, 6, 7),
    ):
        await mqtt.async_publish(home, TOPIC, payload, retain=True)
    await eventually(lambda: len(entry.runtime_data.wh) == 30)
    assert await home.config_entries.async_reload(entry.entry_id)
    assert list((await dashboard(home, hass_ws_client, entry)).values()) == [1500, 5500, 3500]


async def test_a_site_is_added_once_and_only_by_a_valid_id(home):
    assert (await add(home, "roof/#"))["errors"] == {"site": "invalid_site"}
    assert (await add(home))["title"] == "Solar forecast roof"
    assert (await add(home))["reason"] == "already_configured"


async def test_a_site_with_devices_gets_an_entity_for_a_failing_one(gateway, home):
    name = "binary_sensor.edge_pv_roof_device"
    await eventually(lambda: home.states.get("sensor.edge_pv_roof_array"))
    assert home.states.get(name) is None
    reading = {"power_kw.east": 0, "power_kw.west": 0}
    await mqtt.async_publish(home, "edge-pv/roof/telemetry", json.dumps(reading))
    await eventually(lambda: (found := home.states.get(name)) and found.state == "off")

    await mqtt.async_publish(home, "edge-pv/roof/devices", json.dumps({"failing": ['"west"']}))
    await eventually(lambda: home.states.get(name).state == "on")
    assert home.states.get(name).attributes["failing"] == ['"west"']
