import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_pv import InputError
from edge_pv.gateway.wire.line_protocol import parse_lines

names = st.text("abcé_-, =", min_size=1, max_size=8)


def escaped(name):
    return re.sub("([,= ])", r"\\\1", name)


def test_every_kind_of_field():
    text = (
        b'# note\r\npv,a=b w=1.5e3,n=-3i,u=4u,on=T,s="x, \\"y\\"=1" 1780308000000000000\r\n\npv w=2'
    )
    first, second = parse_lines(text)
    assert first == {
        "name": "pv",
        "tags": {"a": "b"},
        "fields": {"w": "1.5e3", "n": "-3", "u": "4", "on": True, "s": 'x, "y"=1'},
        "timestamp": "1780308000000000000",
    }
    assert (second["tags"], second["timestamp"]) == ({}, None)


@given(st.dictionaries(names, names, max_size=3), st.dictionaries(names, st.integers(), min_size=1))
def test_escaped_names_come_back(tags, fields):
    line = "m" + "".join(f",{escaped(k)}={escaped(v)}" for k, v in tags.items())
    line += " " + ",".join(f"{escaped(k)}={v}i" for k, v in fields.items())
    (record,) = parse_lines(line.encode())
    assert (record["tags"], record["fields"]) == (tags, {k: str(v) for k, v in fields.items()})


@pytest.mark.parametrize(
    "line",
    ["pv", "pv w=", "pv,a w=1", "pv w=1 noon", 'pv s="open', "pv w=1," * 30_000],
    ids=lambda line: line[:12],
)
def test_a_broken_line_is_refused(line):
    with pytest.raises(InputError, match="neither JSON nor line protocol"):
        parse_lines(line.encode())


@given(st.text('a1,= "\\\n', max_size=30))
def test_any_text_is_read_whole_or_refused(text):
    with suppress(InputError):
        assert all(record["fields"] for record in parse_lines(text.encode()))
