"""Short-term solar forecasts on a PV station's gateway."""
