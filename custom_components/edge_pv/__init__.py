"""Feeds the Energy dashboard's forecast line from an edge-pv gateway's MQTT topics."""

import logging
from datetime import timedelta

from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import ConfigEntryNotReady
from homeassistant.helpers.storage import Store
from homeassistant.util import dt as dt_util

from .const import CONF_SITE, DOMAIN, FORECAST_TOPIC
from .slots import Slots

_LOGGER = logging.getLogger(__name__)

# The dashboard also draws the line on past days, which no message holds.
_KEPT = timedelta(days=8)
_STORAGE_VERSION, _SAVE_AFTER_S = 1, 600


async def async_setup_entry(hass: HomeAssistant, entry: ConfigEntry[Slots]) -> bool:
    if not await mqtt.async_wait_for_mqtt_client(hass):
        raise ConfigEntryNotReady("set up the MQTT integration first")
    store = _store(hass, entry)
    slots = entry.runtime_data = Slots(await store.async_load() or {})

    @callback
    def take(message: mqtt.ReceiveMessage) -> None:
        try:
            slots.take(message.payload)
        except ValueError as error:
            _LOGGER.warning("A message on %s is passed over: %s", message.topic, error)
            return
        slots.forget_before(dt_util.utcnow() - _KEPT)
        store.async_delay_save(lambda: slots.wh, _SAVE_AFTER_S)

    topic = FORECAST_TOPIC.format(entry.data[CONF_SITE])
    entry.async_on_unload(await mqtt.async_subscribe(hass, topic, take))
    entry.async_on_unload(lambda: store.async_save(slots.wh))
    return True


async def async_unload_entry(hass: HomeAssistant, entry: ConfigEntry[Slots]) -> bool:
    return True


async def async_remove_entry(hass: HomeAssistant, entry: ConfigEntry[Slots]) -> None:
    await _store(hass, entry).async_remove()


def _store(hass: HomeAssistant, entry: ConfigEntry[Slots]) -> Store[dict[str, float]]:
    return Store(hass, _STORAGE_VERSION, f"{DOMAIN}.{entry.entry_id}")
