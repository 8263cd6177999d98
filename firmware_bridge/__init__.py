"""A read-only Modbus poller that publishes edge-pv telemetry, for inverters with no MQTT."""
