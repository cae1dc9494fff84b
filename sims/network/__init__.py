"""The control network: gateways, paths, faults, and the fate of each message."""
