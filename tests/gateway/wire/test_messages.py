import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import HOUR, NOON, ZONE

from edge_pv import InputError
from edge_pv.gateway.config.mapping import Mapping
from edge_pv.gateway.wire.messages import read_telemetry, read_weather, stamp

KEYS = st.sampled_from(["time", "power_kw", "points", "start", "end", "issued", "nwp_ghi_wm2"])
LEAVES = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=9) | st.just(NOON)
)
JSON = st.recursive(
    LEAVES, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=8
)


@pytest.mark.parametrize(
    "time",
    [
        "2024-04-01T13:00:00+02:00",
        "2024-04-01 11:00Z",
        "2024-04-01T13:00",
        NOON,
        NOON * 1000,
        str(NOON),
    ],
)
def test_times_and_missing_values(time):
    message = {
        "time": time,
        "power_kw": "3.5",
        "temp_air_c": "unavailable",
        "ghi_wm2": None,
        "x": 1,
    }
    assert read_telemetry(json.dumps(message).encode(), ZONE) == (NOON, {"power_kw": 3.5})


def test_when_a_reading_counts():
    now = 1_800_000_000
    assert (stamp(None, False, now), stamp(None, True, now), stamp(now - 9, True, now)) == (
        now,
        None,
        now - 9,
    )
    with pytest.raises(InputError, match="60 minutes ahead"):
        stamp(now + HOUR, False, now)


@pytest.mark.parametrize(("step_s", "expected"), [(1800, [100, 100, 300, 300]), (HOUR, [100, 300])])
def test_weather_points_hold_until_the_next(step_s, expected):
    points = [{"start": NOON + HOUR, "nwp_ghi_wm2": 300}, {"start": NOON, "nwp_ghi_wm2": 100}]
    _, weather = read_weather(json.dumps({"points": points}).encode(), ZONE, step_s, NOON)
    assert weather == [(NOON + i * step_s, {"nwp_ghi_wm2": v}) for i, v in enumerate(expected)]


@given(JSON.map(lambda value: json.dumps(value).encode()) | st.binary(max_size=30))
def test_any_payload_gives_finite_values_or_a_refusal(payload):
    mapping = Mapping(topic="a", path="power_kw", each="points", time_path="time")
    for read in (
        lambda: read_telemetry(payload, ZONE)[1].values(),
        lambda: [
            v for _, values in read_weather(payload, ZONE, 900, None)[1] for v in values.values()
        ],
        lambda: [record.value or 0 for record in mapping.read(payload, ZONE)],
    ):
        try:
            assert not any(map(math.isnan, read()))
        except InputError as error:
            assert len(str(error)) < 300


def test_a_weather_forecast_cannot_unfold_beyond_the_record():
    points = [{"start": NOON + 6 * HOUR * i, "nwp_ghi_wm2": 1} for i in range(2000)]
    assert len(read_weather(json.dumps({"points": points}).encode(), ZONE, 300, NOON)[1]) == 4 * 288
