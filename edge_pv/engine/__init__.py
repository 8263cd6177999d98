"""The engine: one station, feeding it a history, and its state as bytes. It does no I/O."""
