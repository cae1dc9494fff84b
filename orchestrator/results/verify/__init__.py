"""Checking a stored run afresh: its slots, its messages, and where each plan came from."""
