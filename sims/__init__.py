"""The world: scenario, orbits, cells, demand, links, network, events and metrics."""
