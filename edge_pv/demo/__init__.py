"""The whole product on one machine: a broker, a station and the daemon."""
