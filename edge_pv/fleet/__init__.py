"""Training and auditing many sites at once. Needs the `train` extra."""
