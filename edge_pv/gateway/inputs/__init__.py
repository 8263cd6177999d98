"""From devices' messages and weather services to a station's readings."""
