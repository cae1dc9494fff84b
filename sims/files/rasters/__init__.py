"""Rasters of people: from a file to a `Tile`, and from tiles to weighted points."""
