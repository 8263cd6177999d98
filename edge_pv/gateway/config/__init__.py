"""The settings file, and the mappings that describe devices' own messages."""
