import json
from contextlib import suppress
from datetime import datetime

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import HOUR, ROOT, ZONE

from edge_pv import InputError, PlannedSpan
from edge_pv.gateway.wire.messages import MAX_PAYLOAD
from edge_pv.gateway.wire.schedule import MAX_SPANS, read_schedule

NOON = 1_780_308_000  # 2026-06-01, 12:00 in Zurich
SPAN = {"start": NOON, "end": NOON + HOUR, "limit_kw": 3}
SPELLINGS = (
    lambda time: time,
    lambda time: 1000 * time,
    str,
    lambda time: datetime.fromtimestamp(time, ZONE).isoformat(),
    lambda time: f"{datetime.fromtimestamp(time, ZONE):%Y-%m-%d %H:%M:%S}",
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=3,
)


def read(*spans):
    return read_schedule(json.dumps({"spans": spans}).encode(), ZONE)


def test_the_example_in_the_docs():
    section = (ROOT / "docs/mqtt.md").read_text().partition("## The schedule")[2]
    example = section.partition("```json")[2].partition("```")[0]
    jsonschema.validate(
        json.loads(example), json.loads((ROOT / "docs/schemas/schedule.json").read_text())
    )
    assert read_schedule(example.encode(), ZONE) == [
        PlannedSpan(NOON - HOUR, NOON + 3 * HOUR, limit_kw=3),
        PlannedSpan(NOON + 20 * HOUR, NOON + 24 * HOUR, available_pct=50),
    ]


def test_an_empty_message_or_list_plans_nothing():
    assert read_schedule(b"", ZONE) == read() == []


@given(
    start=st.integers(NOON, NOON + 100 * HOUR),
    seconds=st.integers(1, 100 * HOUR),
    pct=st.none() | st.floats(0, 100),
    kw=st.floats(0, 1e6),
    spell=st.sampled_from(SPELLINGS),
    as_text=st.booleans(),
)
def test_a_span_is_read_as_it_was_meant(start, seconds, pct, kw, spell, as_text):
    times = {"start": spell(start), "end": spell(start + seconds)}
    amounts = {"available_pct": pct, "limit_kw": str(kw) if as_text else kw}
    assert read(times | amounts | {"note": "cleaning"}) == [
        PlannedSpan(start, start + seconds, pct, kw)
    ]


@given(st.dictionaries(st.sampled_from([*SPAN, "available_pct"]), JSON))
def test_any_values_give_a_sound_span_or_an_input_error(changes):
    with suppress(InputError):
        (span,) = read(SPAN | changes)
        assert span.start < span.end
        assert 0 <= (span.available_pct or 0) <= 100 and 0 <= (span.limit_kw or 0) < float("inf")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"end": None}, "it has no end; give a time like 2026-"),
        ({"end": "9999-12-31"}, "end is '9999-12-31'; give a time .* between 1990 and 2199"),
        ({"start": "01.06.2026 12:00"}, "start is '01.06.2026 12:00'; give a time like"),
        ({"end": NOON}, "end is not after start"),
        ({"limit_kw": None}, "nothing is planned; give available_pct, limit_kw or both"),
        ({"limit_kw": "3 kW"}, "limit_kw is '3 kW'; give a plain number"),
        ({"available_pct": False}, "available_pct is False; give a plain number"),
        ({"available_pct": 101}, r"available_pct is 101.*; give 0 \(nothing runs\) to 100"),
        ({"limit_w": 3000}, "'limit_w' is unknown; use available_pct or limit_kw"),
    ],
)
def test_an_error_names_the_span_the_cause_and_the_fix(changes, words):
    with pytest.raises(InputError, match=f"^span 2: {words}"):
        read(SPAN, SPAN | changes)


@pytest.mark.parametrize("message", [SPAN, [SPAN], {"spans": SPAN}, {"spans": [1]}, {}, None])
def test_another_shape_is_shown_the_right_one(message):
    with pytest.raises(InputError, match=r'it is no schedule; send {"spans"'):
        read_schedule(json.dumps(message).encode(), ZONE)


def test_the_most_spans_fit_in_a_message():
    times = {"start": "2026-06-01T12:00:00+02:00", "end": "2026-06-01T13:00:00+02:00"}
    spans = [times | {"available_pct": 66.667, "limit_kw": 1234.567}] * MAX_SPANS
    assert len(json.dumps({"spans": spans}, indent=4)) < MAX_PAYLOAD
    assert len(read(*spans)) == 1000
    with pytest.raises(InputError, match="over 1000 spans"):
        read(*spans, SPAN)
