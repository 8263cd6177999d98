"""A whole installation on one machine: a simulated station, a broker and the real daemon."""
