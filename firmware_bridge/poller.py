"""Reading devices over Modbus. Only the two read functions are ever sent."""

import logging
import math
import time
from collections.abc import Callable, Sequence

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from edge_pv.series.glossary import DAY_S, POWER, THROTTLED
from edge_pv.series.units import find_unit
from firmware_bridge import sunspec
from firmware_bridge.registers import DeviceError, NoSuchRegisterError, decode, size
from firmware_bridge.settings import Device

log = logging.getLogger(__name__)

Modbus = ModbusTcpClient | ModbusSerialClient
# Modbus exception codes for an illegal function, address and value.
_REFUSALS = 1, 2, 3


def open_line(device: Device) -> Modbus:
    timeout = device.timeout_s
    if device.serial is None:
        return ModbusTcpClient(device.host or "", port=device.port, timeout=timeout, retries=0)
    return ModbusSerialClient(
        device.serial,
        baudrate=device.baudrate,
        parity=device.parity,
        stopbits=device.stopbits,
        timeout=timeout,
        retries=0,
    )


class Poller:
    """One device. It is scanned again after any fault, since its firmware may have changed."""

    def __init__(self, device: Device, line: Modbus) -> None:
        self.device, self._line = device, line
        self.models: list[sunspec.Model] = []
        self.fault: str | None = None
        # Until it has been reached, it may be an inverter.
        self.has_power = not device.registers or any(r.quantity == POWER for r in device.registers)
        self.missed_since: float | None = None

    def poll(self) -> dict[str, float]:
        """Its values; none while it sleeps."""
        try:
            values = self._mapped() if self.device.registers else self._sunspec()
        except DeviceError as error:
            self._line.close()  # type: ignore[no-untyped-call]
            if self.fault is None:
                log.warning("%s: %s (normal for an inverter at night)", self.device.name, error)
            self.models, self.fault = [], str(error)
            return {}
        if self.fault:
            log.info("%s answers again", self.device.name)
        self.fault = None
        return values

    def _sunspec(self) -> dict[str, float]:
        if not self.models:
            self.models = sunspec.scan(self._read)
            self.has_power = any(model.is_inverter for model in self.models)
        return sunspec.read_device(self._read, self.models)

    def _mapped(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for register in self.device.registers:
            words = self._read(register.address, size(register.type), register.table)
            value = decode(words[:: 1 if register.word_order == "big" else -1], 0, register.type)
            name, unit = register.quantity, find_unit(register.unit, register.quantity)
            value = math.nan if value is None else unit.convert(value * register.scale)
            values[name] = value + (values.get(name, 0) if name == POWER else 0)
        return {name: value for name, value in values.items() if not math.isnan(value)}

    def _read(self, address: int, count: int, table: str = "holding") -> list[int]:
        line = self._line
        request = line.read_input_registers if table == "input" else line.read_holding_registers
        try:
            if not line.connect():
                raise DeviceError("no connection; check the address, or the port's permissions")
            reply = request(address, count=count, device_id=self.device.unit)
        except (ModbusException, OSError):
            raise DeviceError("no answer; check the unit and the line's settings") from None
        if reply.isError():
            kind = NoSuchRegisterError if reply.exception_code in _REFUSALS else DeviceError
            raise kind(f"it refuses address {address} (Modbus exception {reply.exception_code})")
        if len(reply.registers) != count:
            raise DeviceError("its answer is cut short")
        return list(reply.registers)


def make_pollers(devices: Sequence[Device]) -> dict[str, list[Poller]]:
    """By site. Devices on one line share a connection: many take only one."""
    lines: dict[str, Modbus] = {}
    sites: dict[str, list[Poller]] = {}
    for device in devices:
        if device.line not in lines:
            lines[device.line] = open_line(device)
        sites.setdefault(device.site, []).append(Poller(device, lines[device.line]))
    return sites


def poll_site(
    pollers: Sequence[Poller], between: Callable[[], None] = lambda: None
) -> dict[str, float]:
    """One reading. Power is the inverters' sum: missing while one of them is, for up to a day."""
    reading: dict[str, float] = {}
    each = {}
    for poller in pollers:
        each[poller] = poller.poll()
        reading = each[poller] | reading
        between()
    if POWER not in reading:
        return reading
    now, whole = time.monotonic(), True
    for poller, values in each.items():
        if poller.has_power and POWER not in values:
            poller.missed_since = poller.missed_since or now
            whole &= now - poller.missed_since > DAY_S
        else:
            poller.missed_since = None
    reading[POWER] = sum(values.get(POWER, 0) for values in each.values())
    if THROTTLED in reading:
        reading[THROTTLED] = max(values.get(THROTTLED, 0) for values in each.values())
    return reading if whole else {n: v for n, v in reading.items() if n not in (POWER, THROTTLED)}
