"""Gateways, paths and faults: the fate of each control message, and the backhaul that carries the traffic."""
