import json
import re
from datetime import datetime

import jinja2
import jsonschema
import pytest
from support import DAY, NOON, ROOT, scale_power, simulate

from edge_pv.demo.simulation import scale_device, with_inverters
from edge_pv.gateway.wire.schemas import schemas
from edge_pv.series.times import parse_time

EVERYTHING = 'outputs = ["home_assistant", "evcc", "emhass"]'
DISCOVERY = "homeassistant/device/edge_pv_roof/config"


def test_the_published_schemas_are_the_code_s():
    stored = {
        path.stem: json.loads(path.read_text()) for path in (ROOT / "docs/schemas").glob("*.json")
    }
    assert stored == schemas(), "run: python -m edge_pv.gateway.wire.schemas docs/schemas"


def test_every_payload_fits_its_schema(gateway, peer):
    history = scale_power(simulate(27, step_s=3600), NOON + 19.5 * DAY, 1.4)
    history = scale_device(with_inverters(history, 3), "inverter 1", NOON + 24 * DAY, 0)
    gateway.configure(top=EVERYTHING, site="step_min = 60").start()
    peer.send("weather_forecast", {"points": [{"start": NOON, "nwp_ghi_wm2": 500}]})
    peer.send("schedule", {"spans": [{"start": NOON, "end": NOON + 3600, "limit_kw": 3}]})
    peer.feed(history)
    gateway.barrier()
    peer.wait("events")
    topics = {name: name for name in schemas() if name != "order"}
    for name, topic in (topics | {"solcast": "solcast/today", "discovery": DISCOVERY}).items():
        for message in (peer.all(topic)[0], peer.all(topic)[-1]):
            jsonschema.validate(message, schemas()[name])


@pytest.mark.parametrize("step_min", [5, 15, 60])
def test_energy_managers_get_the_same_energy(gateway, peer, step_min):
    gateway.configure(top=EVERYTHING, site=f"step_min = {step_min}").start()
    forecast = peer.feed(simulate(2, step_s=3600).before(NOON + DAY))
    gateway.barrier()
    kwh = sum(point["power_kw"] for point in forecast["points"]) * step_min / 60
    slots, watts = peer.wait("evcc"), peer.wait("emhass")["pv_power_forecast"]
    assert {parse_time(slot["end"]) - parse_time(slot["start"]) for slot in slots} == {900}
    assert sum(slot["value"] for slot in slots) / 4000 == pytest.approx(kwh, rel=1e-3)
    assert sum(watts.values()) * step_min / 60_000 == pytest.approx(kwh, rel=1e-3)
    assert list(watts.values())[-1] == 0
    low = peer.wait("emhass")["pv_power_forecast_p10"]
    assert low.keys() == watts.keys()
    assert list(low.values())[:3] == [
        pytest.approx(1000 * p["p10_kw"], abs=1) for p in forecast["points"][:3]
    ]
    today, tomorrow = peer.wait("solcast/today"), peer.wait("solcast/tomorrow")
    assert tomorrow["estimate"] == pytest.approx(forecast["energy_kwh"]["tomorrow"], rel=1e-3)
    assert today["estimate"] > forecast["energy_kwh"]["rest_of_today"] + 1
    for day in (today, tomorrow):
        # Predbat works out the unit from this ratio, and Home Assistant's recorder has a limit.
        assert sum(p["pv_estimate"] for p in day["detailedForecast"]) / day[
            "estimate"
        ] == pytest.approx(2)
        assert len(json.dumps(day)) < 16_384
        assert (
            datetime.strptime(
                day["detailedForecast"][0]["period_start"], "%Y-%m-%dT%H:%M:%S%z"
            ).hour
            == 0
        )


def test_home_assistant_s_templates_give_states(gateway, peer):
    forecast = gateway.configure(top=EVERYTHING).start().peer.feed(simulate(2).before(NOON + DAY))
    gateway.barrier()
    device, states = peer.wait(DISCOVERY), {}
    for name, entity in device["components"].items():
        template = jinja2.Template(entity["value_template"], undefined=jinja2.StrictUndefined)
        states[name] = template.render(value_json=peer.wait(entity["state_topic"]))
        assert re.fullmatch(rf"{entity['platform']}\.[a-z0-9_]+", entity["default_entity_id"])
    assert device["availability"] == [{"topic": "edge-pv/roof/status"}]
    assert float(states["power_now"]) == forecast["points"][0]["power_kw"]
    assert -100 < float(states["skill"]) < 100
    assert [states[name] for name in ("k", "capacity", "problem")] == ["None", "learning", "OFF"]


@pytest.mark.parametrize("latitude", [47.4, 78.2])
def test_a_first_start_at_night_gives_predbat_its_unit(gateway, peer, latitude):
    gateway.configure(top=EVERYTHING, clock="wall")
    gateway.config.write_text(gateway.config.read_text().replace("47.4", str(latitude)))
    gateway.start(parse_time("2026-12-10T22:00+01:00"))
    today, tomorrow = peer.wait("solcast/today"), peer.wait("solcast/tomorrow")
    assert sum(p["pv_estimate"] for p in today["detailedForecast"]) / today[
        "estimate"
    ] == pytest.approx(2)
    # The hours before the start count as a typical day's.
    assert today["estimate"] == pytest.approx(tomorrow["estimate"], rel=0.2, abs=0.01)
