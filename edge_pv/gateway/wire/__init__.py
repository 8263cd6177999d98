"""What travels over MQTT: topic names, and the shape of each payload."""
