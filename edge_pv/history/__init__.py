"""Users' history files."""
