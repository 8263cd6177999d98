"""Adding a site: found on the broker, or by its id."""

import re
from typing import Any

import voluptuous as vol
from homeassistant.config_entries import ConfigFlow, ConfigFlowResult
from homeassistant.helpers.service_info.mqtt import MqttServiceInfo

from .const import CONF_SITE, DOMAIN, FORECAST_TOPIC, SITE_ID


class EdgePvConfigFlow(ConfigFlow, domain=DOMAIN):
    VERSION = 1
    _site = ""

    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        errors = {}
        if user_input is not None:
            if re.fullmatch(SITE_ID, site := user_input[CONF_SITE].strip()):
                await self._claim(site, raise_on_progress=False)
                return self._create()
            errors[CONF_SITE] = "invalid_site"
        schema = vol.Schema({vol.Required(CONF_SITE, default="roof"): str})
        return self.async_show_form(step_id="user", data_schema=schema, errors=errors)

    async def async_step_mqtt(self, discovery_info: MqttServiceInfo) -> ConfigFlowResult:
        found = re.fullmatch(FORECAST_TOPIC.format(f"({SITE_ID})"), discovery_info.topic)
        if not (found and discovery_info.payload):
            return self.async_abort(reason="not_a_site")
        await self._claim(found[1], raise_on_progress=True)
        self.context["title_placeholders"] = {CONF_SITE: self._site}
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        if user_input is not None:
            return self._create()
        return self.async_show_form(
            step_id="confirm", description_placeholders={CONF_SITE: self._site}
        )

    async def _claim(self, site: str, raise_on_progress: bool) -> None:
        self._site = site
        await self.async_set_unique_id(site, raise_on_progress=raise_on_progress)
        self._abort_if_unique_id_configured()

    def _create(self) -> ConfigFlowResult:
        return self.async_create_entry(
            title=f"Solar forecast {self._site}", data={CONF_SITE: self._site}
        )
