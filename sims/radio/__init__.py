"""From a link's geometry to its rate."""
