"""A site's state in the shapes that are published or shown."""
