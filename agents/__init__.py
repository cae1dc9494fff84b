"""Who decides: the satellite and the ground controller, as state machines with no I/O."""
