"""What the Energy dashboard asks for."""

from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util


async def async_get_solar_forecast(
    hass: HomeAssistant, config_entry_id: str
) -> dict[str, dict[str, float]] | None:
    entry = hass.config_entries.async_get_entry(config_entry_id)
    if (slots := getattr(entry, "runtime_data", None)) is None:
        return None
    return {"wh_hours": slots.by_hour(dt_util.get_default_time_zone())}
