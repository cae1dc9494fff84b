"""The Ray runtime: starting or joining Ray, actors, and gRPC between them."""
