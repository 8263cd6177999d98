"""The bridge's settings. docs/bridge.md describes the keys."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from pydantic_settings import SettingsConfigDict

from edge_pv.errors import InputError, choose, quote
from edge_pv.gateway.config.mapping import DeviceName, Table
from edge_pv.gateway.config.settings import BrokerSettings, SiteId
from edge_pv.series.device_names import MAX_DEVICES
from edge_pv.series.glossary import POWER, QUANTITIES
from edge_pv.series.units import find_unit
from firmware_bridge.registers import Kind


class Register(Table):
    """One value of a device that does not speak SunSpec."""

    address: int = Field(ge=0, le=0xFFFF)
    quantity: str = POWER
    type: Kind = "uint16"
    table: Literal["holding", "input"] = "holding"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    scale_address: int | None = Field(None, ge=0, le=0xFFFF)
    unit: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        choose("quantity", self.quantity, QUANTITIES)
        if find_unit(self.unit, self.quantity).energy:
            raise InputError("a register must hold power, not energy; pick another")
        return self


class Device(Table):
    site: SiteId
    label: DeviceName | None = Field(None, alias="name")
    host: str | None = None
    port: int = Field(502, ge=1, le=65535)
    serial: str | None = None
    baudrate: int = Field(9600, ge=300)
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1
    unit: int = Field(1, ge=0, le=255)
    timeout_s: float = Field(3, gt=0, le=10)
    power: Literal["auto", "ac", "pv"] = "auto"
    trackers: list[Annotated[int, Field(ge=1)]] = Field(default_factory=list)
    inputs: bool = False
    registers: list[Register] = Field(default_factory=list, max_length=16)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.host is None) == (self.serial is None):
            raise InputError("give either host, for Modbus TCP, or serial, for Modbus RTU")
        if self.trackers and (self.power == "ac" or len(set(self.trackers)) < len(self.trackers)):
            raise InputError(
                'trackers lists each of the panels\' modules once, without power = "ac"'
            )
        if self.inputs and self.registers:
            raise InputError("inputs needs a SunSpec inverter; remove it, or the registers")
        return self

    @property
    def line(self) -> str:
        return self.serial or f"{self.host}:{self.port}"

    @property
    def name(self) -> str:
        return self.label or f"{self.line} unit {self.unit}"


class BridgeSettings(BrokerSettings):
    model_config = SettingsConfigDict(extra="forbid")

    every_s: float = Field(10, ge=0.1, le=3600)
    buffer: int = Field(10_000, ge=1, le=100_000)
    devices: list[Device] = Field(min_length=1, max_length=MAX_DEVICES)

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = Counter((one.site, one.label) for one in self.devices if one.label)
        if twice := [name for (_, name), count in names.items() if count > 1]:
            raise InputError(f"the name {quote(twice[0])} is used twice; give each device its own")
        return self
