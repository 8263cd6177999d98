import asyncio
import os
import select
import socket
import struct
import subprocess
import sys
import threading
import time
import tty
from contextlib import contextmanager, suppress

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
from firmware_bridge import hybrid, sunspec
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


def chain(*models, end=(0xFFFF, 0), maker="Acme"):
    return [
        0x5375,
        0x6E53,
        *encoded(1, Mn=maker),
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
    values = sunspec.read_device(read, sunspec.scan(read))
    return {name: value for name, value in values.items() if name != sunspec.DC_POWER}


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
        bridge(gateway.folder, broker, [f'{address}\nunit = {n}\nname = "WR {n}"' for n in units]),
    ):
        reading = peer.wait("telemetry")
    end = (parse_time(reading.pop("time")) // STEP + 1) * STEP
    assert (reading.pop("power_kw.WR 1"), reading.pop("power_kw.WR 2")) == (0.12, 0.03)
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
        first, second = (f"power_kw.127.0.0.1:{p} unit 1" for p in (port, other))
        assert poll_site(pollers) == {"temp_air_c": -1, first: 10}
        with serving(tcp(other), words, base=10):
            assert poll_site(pollers) == {"power_kw": 20, "temp_air_c": -1, first: 10, second: 10}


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


def trackers(modules):
    """Model 160, as pysunspec2 lays it out."""
    listed = [{"IDStr": name, "DCW": watts and 10 * watts} for name, watts in modules.items()]
    data = Model(160, data={"N": len(listed), "DCW_SF": -1, "module": listed}).get_mb()
    return [160, len(data) // 2 - 2, *struct.unpack(f">{len(data) // 2}H", data)[2:]]


AC = encoded(103, W=460, W_SF=0, DCW=480, DCW_SF=0, St=4)
STORAGE = encoded(124, WChaMax=5000, WChaMax_SF=0)
GEN24 = {"MPPT 1": 1500, "MPPT 2": 750, "StCha 3": 1770, "StDisCha 4": 0}


@pytest.mark.parametrize(
    ("maker", "models", "settings", "kw", "said"),
    [
        ("Fronius", [trackers(GEN24), STORAGE], {}, 2.25, "modules 1 'MPPT 1', 2 'MPPT 2'"),
        ("Fronius", [trackers({"MPPT 0": 250} | GEN24)], {}, 2.5, "3 'MPPT 2'"),
        (
            "Fronius",
            [trackers({"String 1": 2250, "String 2": 1770}), STORAGE],
            {},
            2.25,
            "1 'String 1'",
        ),
        ("SMA", [STORAGE, trackers({"A": 2250, "B": None})], {}, 2.25, "2 'B'"),
        ("SMA", [trackers(dict.fromkeys("ABCDEFGH", 100)), encoded(713)], {}, 0.8, "8 'H'"),
        ("SMA", [trackers({"A": 480}), encoded(124, WChaMax=0)], {}, 0.46, "no battery"),
        ("SMA", [trackers({"A": 480})], {"power": "pv"}, 0.48, "1 'A'"),
        ("Acme", [STORAGE], {}, 0.46, "with a battery's in it"),
        ("Fronius", [trackers(GEN24), STORAGE], {"power": "ac"}, 0.46, "as the settings ask"),
        ("Fronius", [trackers(GEN24), STORAGE], {"trackers": [2]}, 0.75, "modules 2 'MPPT 2'"),
    ],
)
def test_a_hybrid_gives_its_panels_power_and_says_so(maker, models, settings, kw, said):
    read = reader(chain(AC, *models, maker=maker))
    found = sunspec.scan(read)
    source = hybrid.find_source(read, found, Device(site="roof", host="a", **settings))
    assert source.power_kw(read, sunspec.read_device(read, found)) == pytest.approx(kw)
    assert said in source.about


@pytest.mark.parametrize(
    ("battery_w", "kw"), [(1770, 2.25), (-490, 0), (-3.4e38, 0.46), (None, 0.46)]
)
def test_a_solaredge_s_battery_is_added_to_its_dc_power(battery_w, kw):
    words = chain(AC, maker="SolarEdge ")
    if battery_w:
        words += [0] * (0xE174 - 40000 - len(words))
        words += struct.unpack(">2H", struct.pack(">f", battery_w))[::-1]
    read = reader(words)
    found = sunspec.scan(read)
    source = hybrid.find_source(read, found, Device(site="roof", host="a"))
    assert source.power_kw(read, sunspec.read_device(read, found)) == pytest.approx(kw)


def test_from_a_hybrid_to_a_forecast_of_its_panels(gateway, broker, peer):
    port, units = free_port(), {1: chain(AC, trackers(GEN24), STORAGE, maker="Fronius")}
    # Wherever the sun is up just now.
    east = (180 - time.time() % 86400 / 240 + 180) % 360 - 180
    gateway.configure(clock="wall")
    settings = gateway.config.read_text().replace("= 47.4", "= 0").replace("= 8.1", f"= {east}")
    gateway.config.write_text(settings)
    gateway.start()
    with (
        serving(tcp(port), units),
        bridge(gateway.folder, broker, [f'host = "127.0.0.1"\nport = {port}']),
    ):
        reading = peer.wait("telemetry")
    end = (parse_time(reading["time"]) // STEP + 1) * STEP
    gateway.barrier()
    gateway.set_clock(end)
    assert reading["power_kw"] == 2.25
    assert peer.forecast(end)["points"][0]["power_kw"] == pytest.approx(2.25, abs=0.9)


@pytest.mark.parametrize("base", [0, 50000])
def test_a_scan_outlasts_faults_at_other_addresses_and_at_the_end(base):
    sound = reader(chain(encoded(103, W=5, W_SF=3), end=()), base)

    def read(address, count):
        try:
            return sound(address, count)
        except NoSuchRegisterError:
            raise DeviceError("no answer") from None

    assert sunspec.read_device(read, sunspec.scan(read)) == {"power_kw": 5}


def test_a_server_that_hangs_up_when_idle_loses_no_poll():
    words = chain(encoded(101, W=700, W_SF=0))

    def serve():
        with suppress(OSError):
            while True:
                with server.accept()[0] as line, suppress(TimeoutError):
                    line.settimeout(0.1)
                    while request := line.recv(12):
                        start, count = struct.unpack(">2H", request[8:])
                        body = (
                            request[6:8]
                            + bytes([2 * count])
                            + to_bytes(words[start - 40000 :][:count])
                        )
                        line.sendall(request[:4] + len(body).to_bytes(2) + body)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        device = Device(site="roof", host="127.0.0.1", port=server.getsockname()[1])
        (poller,) = make_pollers([device])["roof"]
        assert [(poller.poll(), time.sleep(0.25))[0] for _ in range(4)] == [
            {"power_kw": pytest.approx(0.7)}
        ] * 4


@pytest.mark.parametrize("gap", [1, 40])
def test_a_register_follows_its_scale_factor(gap):
    port, register = free_port(), {"address": 10, "scale_address": 10 + gap, "unit": "W"}
    pollers = make_pollers([Device(site="roof", host="127.0.0.1", port=port, registers=[register])])
    with serving(tcp(port), {1: [22500, *[0] * (gap - 1), 0xFFFF]}, base=10):
        assert poll_site(pollers["roof"]) == {"power_kw": 2.25}


def test_a_port_that_cannot_be_opened_is_not_called_normal(tmp_path, caplog):
    poll_site(make_pollers([Device(site="roof", serial=str(tmp_path / "ttyUSB0"))])["roof"])
    assert "No such file" in caplog.text and "normal" not in caplog.text


def test_a_setpoint_is_read_from_a_register():
    port, limit = free_port(), {"address": 11, "quantity": "limit_kw", "scale": 0.098}
    registers = [{"address": 10, "unit": "W"}, limit]
    pollers = make_pollers([Device(site="roof", host="127.0.0.1", port=port, registers=registers)])
    with serving(tcp(port), {1: [2250, 50]}, base=10):
        assert poll_site(pollers["roof"]) == pytest.approx({"power_kw": 2.25, "limit_kw": 4.9})


@pytest.mark.parametrize(
    ("first", "second", "controller", "expected"),
    [
        ({"power_kw": 1, "limit_kw": 2}, {"power_kw": 1, "limit_kw": 3}, {}, 5),
        ({"power_kw": 1, "limit_kw": 2}, {"power_kw": 1, "limit_kw": 3}, {"limit_kw": 4}, 4),
        ({"power_kw": 1, "limit_kw": 2}, {"power_kw": 1}, {}, None),
        ({"power_kw": 1, "limit_kw": 2}, {"power_kw": 1}, {"limit_kw": 4}, 4),
        ({"limit_kw": 2}, {}, {}, None),
        ({"power_kw": 1, "limit_kw": 2}, "left out", {}, 2),
    ],
)
def test_the_site_s_setpoint_is_never_that_of_a_part(first, second, controller, expected):
    pollers = make_pollers([Device(site="roof", host="127.0.0.1")] * 3)["roof"]
    pollers[1].left_out, pollers[2].has_power = second == "left out", False
    for poller, values in zip(pollers, (first, second, controller), strict=True):
        poller.poll = ({} if poller.left_out else values).copy
    assert poll_site(pollers).get("limit_kw") == expected


def test_an_inverter_s_inputs_are_devices_beside_its_ac_power():
    port = free_port()
    device = Device(site="roof", host="127.0.0.1", port=port, name="WR", inputs=True)
    with serving(tcp(port), {1: chain(AC, trackers({"A": 300, "B": None, "C": 180}))}):
        reading = poll_site(make_pollers([device])["roof"])
    powers = {name: kw for name, kw in reading.items() if name.startswith("power_kw")}
    expected = {"power_kw": 0.46, "power_kw.WR input 1": 0.3, "power_kw.WR input 3": 0.18}
    assert powers == pytest.approx(expected)
