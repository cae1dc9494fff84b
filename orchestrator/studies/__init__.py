"""What a user asks for: a run, a comparison, a sweep, the paper, or one slot from a file."""
