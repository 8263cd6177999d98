"""From a site's recent history to a forecast with bands."""
