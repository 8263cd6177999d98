import asyncio
import os
import select
import subprocess
import sys
import threading
import time
import tty
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st
from network import needs_mosquitto
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model
from support import ROOT, STEP, eventually

from edge_pv.demo.broker import child, free_port
from edge_pv.gateway.config.settings_file import load
from edge_pv.series.times import parse_time
from firmware_bridge import sunspec
from firmware_bridge.poller import make_pollers, poll_site
from firmware_bridge.registers import DeviceError, NoSuchRegisterError
from firmware_bridge.settings import BridgeSettings, Device

# What pysunspec2 calls each point that the bridge reads, and its factor to the glossary's unit.
POINTS = {
    **{number: {"power_kw": ("W", 1e-3)} for number in (101, 102, 103, 111, 112, 113, 701)},
    302: {
        "ghi_wm2": ("GHI", 1),
        "irradiance_wm2": ("POAI", 1),
        "dhi_wm2": ("DFI", 1),
        "dni_wm2": ("DNI", 1),
    },
    307: {
        "temp_air_c": ("TmpAmb", 0.1),
        "humidity_pct": ("RH", 1),
        "pressure_hpa": ("Pres", 1),
        "wind_speed_ms": ("WndSpd", 1),
        "wind_direction_deg": ("WndDir", 1),
    },
    308: {
        "ghi_wm2": ("GHI", 1),
        "temp_module_c": ("TmpBOM", 0.1),
        "temp_air_c": ("TmpAmb", 0.1),
        "wind_speed_ms": ("WndSpd", 1),
    },
}
LENGTHS = {
    1: 66,
    101: 50,
    102: 50,
    103: 50,
    111: 60,
    112: 60,
    113: 60,
    701: 153,
    302: 5,
    307: 11,
    308: 4,
}


def to_bytes(words):
    return b"".join(word.to_bytes(2) for word in words)


def encoded(number, **points):
    """A model's registers, as pysunspec2 lays them out. Other points are not implemented."""
    model = Model(number)
    for name, value in points.items():
        model.points[name].value = value
    data = model.get_mb()
    words = [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]
    return [number, len(words) - 2, *words[2:]]


def chain(*models, end=(0xFFFF, 0)):
    return [
        0x5375,
        0x6E53,
        *encoded(1),
        64999,
        3,
        1,
        2,
        3,
        *(w for model in models for w in model),
        *end,
    ]


def reader(words, base=40000):
    def read(address, count):
        assert count <= 125
        if not base <= address <= address + count <= base + len(words):
            raise NoSuchRegisterError
        return words[address - base :][:count]

    return read


def values_of(*models, **options):
    read = reader(chain(*models, **options))
    return sunspec.read_device(read, sunspec.scan(read))


@pytest.mark.parametrize("number", POINTS)
@given(st.randoms())
def test_decoding_agrees_with_pysunspec2(number, random):
    choices = 0, 1, 2, 5, 1234, 0x4500, 0x7FC0, 0x8000, 0xFFFE, 0xFFFF
    words = [number, LENGTHS[number], *random.choices(choices, k=LENGTHS[number])]
    if number == 701:
        words[123:] = [0] * 32  # text, which pysunspec2 wants in UTF-8
    theirs = Model(number, model_len=LENGTHS[number], data=to_bytes(words))
    group, expected = theirs.repeating[0] if number == 302 else theirs, {}
    for name, (point, factor) in POINTS[number].items():
        value = group.points[point].value
        exponent = group.points["W_SF"].value if point == "W" and "W_SF" in group.points else 0
        if value is not None and value == value and exponent is not None and abs(exponent) <= 10:
            expected[name] = value * 10.0**exponent * factor
    ours = values_of(words)
    ours.pop("throttled", None)
    assert ours == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (encoded(103, W=3200, W_SF=1, St=4), {"power_kw": 32, "throttled": 0}),
        (encoded(111, W=1500.0, St=5), {"power_kw": 1.5, "throttled": 1}),
        (encoded(701, W=980, W_SF=1, InvSt=4), {"power_kw": 9.8, "throttled": 1}),
        (encoded(101, W_SF=1, WH=123), {}),
        ([103, 50, *[0] * 36, 7, *[0] * 13], {}),
    ],
    ids=["running", "throttled", "throttled 701", "asleep", "empty frame"],
)
def test_states(model, expected):
    assert values_of(model) == pytest.approx(expected)


@pytest.mark.parametrize("base", [40000, 0, 50000])
@pytest.mark.parametrize("end", [(0xFFFF, 0), (0xFFFF,), (0, 0), ()])
def test_the_chain_is_found_and_one_inverter_counted_once(base, end):
    read = reader(chain(encoded(103, W=5, W_SF=3), encoded(701, W=5, W_SF=3), end=end), base)
    assert sunspec.read_device(read, sunspec.scan(read)) == {"power_kw": 5}


def test_another_kind_of_device_is_named():
    with pytest.raises(DeviceError, match="does not speak SunSpec"):
        sunspec.scan(reader([1, 2, 3]))


@contextmanager
def serving(make_server, units, base=40000):
    """A real pymodbus server. Gives the function codes that it has been sent."""
    loop, functions = asyncio.new_event_loop(), set()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    async def start():
        devices = [
            SimDevice(unit, [SimData(base, values=words, datatype=DataType.REGISTERS)])
            for unit, words in units.items()
        ]
        server = make_server(
            devices,
            trace_pdu=lambda sending, pdu: (sending or functions.add(pdu.function_code), pdu)[1],
        )
        await server.serve_forever(background=True)
        return server

    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result(10)
        yield functions
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


def tcp(port):
    return lambda devices, **options: ModbusTcpServer(
        devices, address=("127.0.0.1", port), **options
    )


@pytest.fixture
def cable():
    """Two pseudo-terminals, joined as by a null modem."""
    (one, near), (other, far), done = os.openpty(), os.openpty(), threading.Event()

    def carry():
        while not done.is_set():
            for end in select.select([one, other], [], [], 0.05)[0]:
                os.write(one + other - end, os.read(end, 1024))

    for end in (near, far):
        tty.setraw(end)
    thread = threading.Thread(target=carry)
    thread.start()
    yield os.ttyname(near), os.ttyname(far)
    done.set()
    thread.join()
    for end in (one, near, other, far):
        os.close(end)


def bridge(folder, broker, devices, top="every_s = 0.1"):
    (folder / "bridge.toml").write_text(
        f"{top}\n[mqtt]\nport = {broker.port}\n"
        + "".join(f'[[devices]]\nsite = "roof"\n{d}\n' for d in devices)
    )
    return child("firmware_bridge", "--config", folder / "bridge.toml")


@pytest.mark.parametrize("line", ["tcp", "rtu"])
def test_from_modbus_to_a_forecast(gateway, broker, peer, cable, line):
    port = free_port()
    units = {
        1: chain(encoded(103, W=12, W_SF=1, St=4)),
        2: chain(encoded(113, W=30.0, St=5), encoded(308, TmpAmb=215)),
    }
    server = (
        tcp(port)
        if line == "tcp"
        else lambda devices, **more: ModbusSerialServer(
            devices, port=cable[0], baudrate=9600, **more
        )
    )
    address = f'host = "127.0.0.1"\nport = {port}' if line == "tcp" else f'serial = "{cable[1]}"'
    gateway.configure(clock="wall").start()
    with (
        serving(server, units) as functions,
        bridge(gateway.folder, broker, [f"{address}\nunit = {unit}" for unit in units]),
    ):
        reading = peer.wait("telemetry")
    end = (parse_time(reading.pop("time")) // STEP + 1) * STEP
    assert reading == {"power_kw": 0.15, "throttled": 1, "temp_air_c": 21.5}
    assert functions == {3}
    gateway.barrier()
    gateway.set_clock(end)
    assert peer.forecast(end)["inputs"] == {"power_kw": "ok", "temp_air_c": "ok"}


def test_a_register_map_and_a_sum_with_an_inverter_missing():
    port, other = free_port(), free_port()
    registers = [
        {
            "address": 10,
            "table": "input",
            "type": "uint32",
            "word_order": "little",
            "scale": 0.1,
            "unit": "W",
        },
        {"address": 12, "quantity": "temp_air_c", "type": "int16", "scale": 0.1},
    ]
    devices = [
        Device(site="roof", host="127.0.0.1", port=p, registers=registers) for p in (port, other)
    ]
    pollers, words = make_pollers(devices)["roof"], {1: [0x86A0, 1, 0xFFF6]}
    with serving(tcp(port), words, base=10):
        assert poll_site(pollers) == {"temp_air_c": -1}
        with serving(tcp(other), words, base=10):
            assert poll_site(pollers) == {"power_kw": 20, "temp_air_c": -1}


@needs_mosquitto
def test_it_rides_out_a_sleeping_inverter_and_a_lost_broker(tmp_path, broker, peer):
    port = free_port()
    with bridge(
        tmp_path, broker, [f'host = "127.0.0.1"\nport = {port}'], "every_s = 0.1\nbuffer = 5"
    ) as process:
        peer.wait("bridge")
        broker.stop()
        with serving(tcp(port), {1: chain(encoded(101, W=700, W_SF=0))}):
            time.sleep(2)
        broker.start()
        eventually(lambda: len(peer.all("telemetry")) >= 5)
        with serving(tcp(port), {1: chain(encoded(101, W=900, W_SF=0))}):
            peer.wait("telemetry", lambda reading: reading["power_kw"] == 0.9)
    assert [reading["power_kw"] for reading in peer.all("telemetry")].count(0.7) == 5
    assert process.returncode == 0


def test_once_prints_what_it_reads(tmp_path):
    port, file = free_port(), tmp_path / "bridge.toml"
    file.write_text(
        (ROOT / "deploy/bridge.toml")
        .read_text()
        .replace('"inverter.invalid"', f'"127.0.0.1"\nport = {port}')
    )
    assert load(BridgeSettings, file).devices[0].port == port
    command = sys.executable, "-m", "firmware_bridge", "--config", file, "--once"
    with serving(tcp(port), {1: chain(encoded(101, W=700, W_SF=0))}):
        assert "model 101 at 40075; power_kw = 0.7" in subprocess.check_output(command, text=True)
    failed = subprocess.run(command, capture_output=True, text=True)
    assert (failed.returncode, "no connection" in failed.stdout) == (1, True)
