"""The file that carries a trained model to a gateway."""
