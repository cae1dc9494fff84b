"""The algorithms, as pure functions. Satellites import only those that need nothing but NumPy."""
