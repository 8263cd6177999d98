"""Names that the integration's parts share."""

DOMAIN = "edge_pv"
CONF_SITE = "site"
SITE_ID = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"
FORECAST_TOPIC = "edge-pv/{}/forecast"
