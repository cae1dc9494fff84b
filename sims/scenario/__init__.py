"""Scenarios: the keys, loading and overriding them, presets, and the built-in ones."""
