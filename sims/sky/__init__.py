"""The Earth, orbits, the fleet, and which satellite sees which cell."""
