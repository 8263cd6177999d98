"""Finding a site's inputs among whatever its broker carries."""
