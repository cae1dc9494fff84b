"""Readers of files as people really save them."""
