"""Reading devices over Modbus. Only the two read functions are ever sent."""

import logging
import math
import os
import time
from collections.abc import Callable, Sequence

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from edge_pv.series.device_names import as_name
from edge_pv.series.glossary import DEVICE_PREFIX, HOUR_S, LIMIT, POWER, THROTTLED
from edge_pv.series.units import find_unit
from firmware_bridge import hybrid, sunspec
from firmware_bridge.registers import (
    DeviceError,
    NoConnectionError,
    NoSuchRegisterError,
    PortError,
    decode,
    scaled,
    size,
)
from firmware_bridge.settings import Device, Register

log = logging.getLogger(__name__)

Modbus = ModbusTcpClient | ModbusSerialClient
# Modbus exception codes for an illegal function, address and value.
_REFUSALS = 1, 2, 3
_NEAR = 16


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
        self.source: hybrid.PowerSource | None = None
        self._inputs: hybrid.PowerSource | None = None
        # The power of its MPPT inputs at the last poll, by their numbers, if they are asked for.
        self.inputs_kw: dict[int, float] = {}
        self.fault: str | None = None
        # Until it has been reached, it may be an inverter.
        self.has_power = not device.registers or any(r.quantity == POWER for r in device.registers)
        self.missed_since: float | None = None
        self.left_out = False

    def miss(self, now: float) -> bool:
        """The site's other inverters have answered, and this has not. Whether to go on without."""
        self.missed_since = self.missed_since or now
        if not self.left_out and now - self.missed_since > HOUR_S:
            self.left_out = True
            log.warning("%s is missing, and is left out of the sum", self.device.name)
        return self.left_out

    def poll(self) -> dict[str, float]:
        """Its values; none while it sleeps."""
        self.inputs_kw = {}
        try:
            values = self._mapped() if self.device.registers else self._sunspec()
        except DeviceError as error:
            self._line.close()  # type: ignore[no-untyped-call]
            if self.fault is None:
                excuse = (
                    "" if isinstance(error, PortError) else " (normal for an inverter at night)"
                )
                log.warning("%s: %s%s", self.device.name, error, excuse)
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
            source = (
                hybrid.find_source(self._read, self.models, self.device) if self.has_power else None
            )
            if source and source != self.source:
                log.info("%s: %s is %s", self.device.name, POWER, source.about)
            self.source = source
            if source and self.device.inputs:
                self._inputs = hybrid.find_inputs(self._read, self.models, source)
        values = sunspec.read_device(self._read, self.models)
        power_kw = (
            self.source.power_kw(self._read, values) if self.source and POWER in values else None
        )
        if self._inputs and power_kw is not None:
            self.inputs_kw = self._inputs.inputs_kw(self._read)
        others = {name: v for name, v in values.items() if name not in (POWER, sunspec.DC_POWER)}
        return others if power_kw is None else {POWER: power_kw} | others

    def _mapped(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for register in self.device.registers:
            value = self._register(register)
            name, unit = register.quantity, find_unit(register.unit, register.quantity)
            value = math.nan if value is None else unit.convert(value * register.scale)
            values[name] = value + (values.get(name, 0) if name == POWER else 0)
        return {name: value for name, value in values.items() if not math.isnan(value)}

    def _register(self, register: Register) -> float | None:
        at, count, factor_at = register.address, size(register.type), register.scale_address
        first, end = at, at + count
        # In one request if they are near, since a scale factor may change with its value.
        if together := factor_at is not None and abs(factor_at - at) <= _NEAR:
            first, end = min(at, factor_at or 0), max(end, (factor_at or 0) + 1)
        words = self._read(first, end - first, register.table)
        own = words[at - first :][:count]
        value = decode(own[:: 1 if register.word_order == "big" else -1], 0, register.type)
        if factor_at is None:
            return value
        factor = (
            words[factor_at - first :] if together else self._read(factor_at, 1, register.table)
        )
        return scaled(value, decode(factor, 0, "int16"))

    def _read(self, address: int, count: int, table: str = "holding") -> list[int]:
        line = self._line
        request = line.read_input_registers if table == "input" else line.read_holding_registers
        # A server may have closed a connection that stood idle, which shows only when it is used.
        may_be_stale = line.connected and self.device.host is not None
        if not line.connect():
            raise self._why_no_connection()
        try:
            reply = request(address, count=count, device_id=self.device.unit)
        except (ModbusException, OSError):
            # A late answer must not pass for the next request's.
            line.close()  # type: ignore[no-untyped-call]
            if may_be_stale:
                return self._read(address, count, table)
            raise DeviceError("no answer; check the unit and the line's settings") from None
        if reply.isError():
            kind = NoSuchRegisterError if reply.exception_code in _REFUSALS else DeviceError
            raise kind(f"it refuses address {address} (Modbus exception {reply.exception_code})")
        if len(reply.registers) != count:
            raise DeviceError("its answer is cut short")
        return list(reply.registers)

    def _why_no_connection(self) -> NoConnectionError:
        if self.device.serial is None:
            return NoConnectionError("no connection; check the address and the port")
        try:
            os.close(os.open(self.device.serial, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK))
            reason = "it is busy, or no serial port"
        except OSError as error:
            reason = error.strerror or "unknown"
        return PortError(
            f"the port cannot be opened ({reason}); plug the adapter in, check the name, the "
            "group dialout and the unit's DeviceAllow, and restart the bridge"
        )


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
    """One reading. Power is the inverters' sum: missing while one of them is, for up to an hour."""
    reading: dict[str, float] = {}
    each = {}
    for poller in pollers:
        each[poller] = poller.poll()
        reading = each[poller] | reading
        between()
    reading.pop(LIMIT, None)
    if (limit_kw := _site_limit_kw(each)) is not None:
        reading[LIMIT] = limit_kw
    if POWER not in reading:
        return reading
    reading |= _device_powers(each)
    now, whole = time.monotonic(), True
    for poller, values in each.items():
        if poller.has_power and POWER not in values:
            whole &= poller.miss(now)
        else:
            poller.missed_since, poller.left_out = None, False
    reading[POWER] = sum(values.get(POWER, 0) for values in each.values())
    if THROTTLED in reading:
        reading[THROTTLED] = max(values.get(THROTTLED, 0) for values in each.values())
    return reading if whole else {n: v for n, v in reading.items() if n not in (POWER, THROTTLED)}


def _device_powers(each: dict[Poller, dict[str, float]]) -> dict[str, float]:
    """Each inverter's power, or that of each of its inputs. A lone inverter is just the site."""
    powers: dict[str, float] = {}
    inverters = [poller for poller in each if poller.has_power]
    for poller in inverters:
        name = poller.device.name
        if poller.device.inputs:
            powers |= {f"{name} input {number}": kw for number, kw in poller.inputs_kw.items()}
        elif POWER in each[poller] and len(inverters) > 1:
            # Two entries may read one unit, each for some of its registers.
            powers[name] = powers.get(name, 0) + each[poller][POWER]
    return {DEVICE_PREFIX + as_name(name): kw for name, kw in powers.items()}


def _site_limit_kw(each: dict[Poller, dict[str, float]]) -> float | None:
    """The lowest of the setpoints that hold for the whole site; None if none is known.

    Those are the sum of the inverters' own, and that of any device with no power: a controller.
    """
    limits = [values[LIMIT] for p, values in each.items() if not p.has_power and LIMIT in values]
    inverters = [v for p, v in each.items() if p.has_power and (POWER in v or not p.left_out)]
    if inverters and all(LIMIT in values for values in inverters):
        limits.append(sum(values[LIMIT] for values in inverters))
    return min(limits, default=None)
