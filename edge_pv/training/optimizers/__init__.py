"""Population optimizers that share one signature: see `search.Optimizer`."""
