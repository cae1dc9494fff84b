"""What agents say: envelopes, Arrow bodies, their encoding and their checks."""
