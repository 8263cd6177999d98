"""Fitting and tuning. Needs the `train` extra, and never runs on the gateway."""
