"""The long-running service: its driver, its gRPC API and client, and its live page."""
