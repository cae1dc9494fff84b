"""A slot's steps and figures, the clock, hosts, and the local runtime."""
