"""The daemon: settings, MQTT and payloads."""
