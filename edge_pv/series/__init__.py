"""Time, units, data quality, the sun and the clear-sky envelope."""
