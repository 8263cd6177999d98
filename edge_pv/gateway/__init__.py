"""The daemon: settings, MQTT, stored state, bundle updates and the status page."""
