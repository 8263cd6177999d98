"""Judging forecasts and capacity on history files. Needs the `train` extra."""
