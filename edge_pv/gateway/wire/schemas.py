"""Writes a JSON Schema for each payload: `python -m edge_pv.gateway.wire.schemas FOLDER`."""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from edge_pv.bundle.signing import Order
from edge_pv.gateway.wire import payloads

_SHAPES: dict[str, Any] = {
    "telemetry": payloads.Telemetry,
    "weather_forecast": payloads.WeatherForecast,
    "schedule": payloads.Schedule,
    "order": Order,
    "forecast": payloads.Forecast,
    "skill": payloads.Skill,
    "capacity": payloads.Capacity,
    "array": payloads.Array,
    "devices": payloads.Devices,
    "events": payloads.Event,
    "bundle": payloads.BundleStatus,
    "reply": payloads.Reply,
    "evcc": list[payloads.EvccSlot],
    "emhass": payloads.Emhass,
    "solcast": payloads.SolcastDay,
    "discovery": payloads.Discovery,
}


def schemas() -> dict[str, dict[str, Any]]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {name: dialect | TypeAdapter(shape).json_schema() for name, shape in _SHAPES.items()}


if __name__ == "__main__":
    for name, schema in schemas().items():
        Path(sys.argv[1], f"{name}.json").write_text(json.dumps(schema, indent=1) + "\n")
